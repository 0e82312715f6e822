"""Text to a frozen `Model`: expressions, YAML and validation.

All three ways to write a model become the same matrix M(z).
"""
