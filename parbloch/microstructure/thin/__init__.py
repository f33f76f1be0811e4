"""Finds coats, gaps, ligaments and layers that are too thin for the grid at their contrast."""
