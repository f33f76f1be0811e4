"""Readers of microstructure and texture files, a module per format."""
