"""Velocities, gaps, homogenisation and unfolding."""
