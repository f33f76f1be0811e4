"""Eigensolvers behind one interface, and the sweep over wave vectors."""
