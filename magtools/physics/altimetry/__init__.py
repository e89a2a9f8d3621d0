"""Pulse-limited radar altimetry: from echoes to sea-surface height, slope and gravity.

Gates count from 0, and a later gate is farther away. Latitudes here are geodetic, as altimeter
products give them.
"""
