"""Readers of lists of orientations."""
