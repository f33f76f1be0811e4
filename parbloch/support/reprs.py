"""Reprs that fit on a line or two, for objects that hold arrays."""

from dataclasses import fields
from typing import Any

import numpy as np

_LONGEST = 60


def brief(value: Any) -> str:
    """The repr of a small value, and only the size of a large one."""
    if isinstance(value, np.ndarray):
        return f"<array {value.shape}>"
    if isinstance(value, float):
        return f"{value:.6g}"
    text = repr(value)
    if len(text) > _LONGEST and type(value) in (list, tuple, dict):
        return f"<{len(value)} entries>" if len(value) > 1 else "<1 entry>"
    return text


def brief_dataclass(self: Any) -> str:
    """A `__repr__` for a dataclass."""
    parts = [f"{field.name}={brief(getattr(self, field.name))}" for field in fields(self)]
    return f"{type(self).__name__}({', '.join(parts)})"
