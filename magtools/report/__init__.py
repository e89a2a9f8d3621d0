"""Compare and present results."""
