"""Depth to self-similar sources from the differences between samples (Maus 2001, ch. 4-6).

Lengths are metres. `depth_m` here is always the distance below the sensor, and azimuths run
clockwise from the y axis.
"""
