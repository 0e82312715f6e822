"""PEtab problems, versions 1 and 2: to the keys of a model file, and their measurements."""
