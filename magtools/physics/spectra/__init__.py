"""Power spectra on the sphere, in the plane and along tracks, and the models fitted to them.

Wavenumbers are in radians per unit of length. A two-dimensional spectrum P(k) is a density in the
sense of Maus (2001, eq. 1.10): the integral of 2 pi k P(k) is the mean square, and white noise is
flat. Rows of a grid run from north to south.
"""
