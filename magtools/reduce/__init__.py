"""Correct and clean data."""
