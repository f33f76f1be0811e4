"""A trilinear finite element on each solid voxel; docs/elements.md describes the method."""
