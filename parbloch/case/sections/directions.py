"""Validators for the keys that hold a direction."""

from typing import Any

from parbloch.case.base import canonical
from parbloch.case.units import describe_value


def axis_or_vector(value: Any) -> Any:
    """Turn x, y or z into a unit vector of whole numbers, and leave other values alone."""
    if isinstance(value, str):
        if canonical(value) not in ("x", "y", "z"):
            raise ValueError(
                f"expected x, y, z or a vector like [1, 1, 0], not {describe_value(value)}."
            )
        return [int(canonical(value) == axis) for axis in "xyz"]
    return value


def not_zero(vector: tuple[Any, ...]) -> tuple[Any, ...]:
    if not any(vector):
        raise ValueError("a direction cannot be zero.")
    return vector
