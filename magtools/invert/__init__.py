"""Fit sources or fields to data."""
