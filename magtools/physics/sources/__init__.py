"""The fields of point sources and of bodies, and layers of sources fitted to data."""
