"""The use of MPI: groups of ranks, slabs and their FFT, memory limits, and failing together."""
