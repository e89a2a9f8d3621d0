"""Satellite magnetic anomalies and the statistics of potential fields, by recipe."""

__version__ = "0.1.0"
