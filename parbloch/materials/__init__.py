"""Stiffness tensors, rotations, textures and the built-in table."""
