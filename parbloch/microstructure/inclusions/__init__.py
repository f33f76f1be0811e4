"""Shapes placed in a periodic cell, and what is visible where they overlap."""
