"""First recipes, for `magtools init`: on simulated data, or fitted to the user's own files."""
