"""Result objects to tables, JSON, LaTeX, HTML and plots. Nothing here computes a result.

A result becomes either plain data (`records`) or a `Document` (`pages`); each format then has one
renderer, which alone decides how a user's text is escaped.
"""
