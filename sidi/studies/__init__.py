"""Work made of several analyses. Each file answers one command, and returns a frozen result."""
