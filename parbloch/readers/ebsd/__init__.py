"""Readers of EBSD orientation maps."""
