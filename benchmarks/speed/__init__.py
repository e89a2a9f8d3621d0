"""Races against peers, each pair in one run and on the same inputs."""
