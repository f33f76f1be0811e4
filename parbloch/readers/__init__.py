"""Readers of microstructure and texture files, with one module for each format."""
