"""The shapes of inclusions, and the part of a voxel that each covers."""
