"""The cell, its generators and its file readers, all giving one voxel type."""
