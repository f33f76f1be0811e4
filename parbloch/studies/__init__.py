"""What a run computes on a cell, behind one interface."""
