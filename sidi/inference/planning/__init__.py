"""Planning a measurement: its Fisher information, and sample sizes."""
