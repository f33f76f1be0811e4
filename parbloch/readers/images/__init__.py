"""Readers of images and arrays that hold only a label for each voxel."""
