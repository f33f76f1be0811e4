"""Readers of VTK images, which include DAMASK's grids."""
