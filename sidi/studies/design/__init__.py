"""`design`, and the options that it tries."""
