"""Forward models and simulated data."""
