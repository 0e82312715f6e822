"""Networks of reactions: their equations, their moments, and a labelled molecule."""
