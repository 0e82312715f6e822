"""Running work apart from the caller: time limits, helper processes, and batches on many cores."""
