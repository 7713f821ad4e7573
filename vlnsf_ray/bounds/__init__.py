"""Lattice laws, stopping times and the bounds built on them: pure functions."""
