"""Wave-vector groups, the slab FFT and aborting."""
