"""Time and peak memory at the usual size and at ten times that."""
