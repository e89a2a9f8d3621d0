"""The parts of the joint satellite inversion: samples, the sources fitted, and the noise."""
