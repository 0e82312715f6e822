"""Text in: model files, tables and tracks. And a model file out."""
