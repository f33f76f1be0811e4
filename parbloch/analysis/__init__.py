"""Quantities derived from computed bands, in plain NumPy: gaps, states, moduli and unfolding."""
