"""`report`, and what its long forms add."""
