"""The case: its schema, units and messages, and the objects built from it."""

from parbloch.case.build import (
    build_microstructure,
    build_wavevectors,
    check_against_cell,
    mode_indices,
)
from parbloch.case.load import load_case
from parbloch.case.schema import Case

__all__ = [
    "Case",
    "build_microstructure",
    "build_wavevectors",
    "check_against_cell",
    "load_case",
    "mode_indices",
]
