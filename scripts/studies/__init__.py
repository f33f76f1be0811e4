"""The studies of the paper. In each, all ranks call `solve`, and one passes that to `draw`."""
