"""What each command's result says to a reader, as a `Document`."""
