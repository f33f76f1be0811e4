"""The stiffness and mass operators of a voxelised cell, behind one interface."""
