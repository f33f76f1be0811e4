"""Many wave vectors from a few full solves, through a reduced basis."""
