"""Split a field into its sources."""
