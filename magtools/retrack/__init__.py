"""Turn altimeter echoes into heights."""
