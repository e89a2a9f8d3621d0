"""Read files into tracks, grids and tables."""
