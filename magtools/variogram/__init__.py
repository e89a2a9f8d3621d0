"""Estimate variograms, and depths from them."""
