"""Figures, drawn from plain arrays. Only this package imports matplotlib."""
