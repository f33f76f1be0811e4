"""Stiffness, mass and preconditioner at one wave vector, and their kernels."""
