"""SBML and Antimony: to the keys of a model file, and back."""
