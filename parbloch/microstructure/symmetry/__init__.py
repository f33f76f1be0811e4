"""The space group of a microstructure, which tells the bands that are degenerate."""
