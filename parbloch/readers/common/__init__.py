"""What readers of several formats share: limits, tables of numbers, HDF5 and orientations."""
