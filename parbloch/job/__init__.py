"""The steps of a run, between the case and the numerics."""
