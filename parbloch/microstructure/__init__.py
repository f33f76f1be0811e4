"""Voxels and their properties, and the generators of layers, inclusions and polycrystals."""
