"""Estimate power spectra, and depths from them."""
