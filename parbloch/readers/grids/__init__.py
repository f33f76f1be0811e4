"""Readers of voxel files from simulation tools: parbloch, DREAM.3D, EVPFFT and Neper."""
