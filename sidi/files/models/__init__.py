"""Model files: YAML to a `Model`, and back."""
