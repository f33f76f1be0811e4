"""Checks of the arguments that users pass to the public functions."""

import os
from collections.abc import Sized
from numbers import Integral
from pathlib import Path
from typing import Any

from parbloch.errors import InputError


def wrong_argument(name: str, expected: str, value: Any) -> InputError:
    text = repr(value)
    shown = text if len(text) <= 60 and "\n" not in text else f"this {type(value).__name__}"
    return InputError(f"{name}: expected {expected}, not {shown}.")


def as_path(value: Any, name: str) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in os.fsdecode(value):
        raise wrong_argument(name, "the name of a file or a folder", value)
    return Path(os.fsdecode(value))


def as_index(value: Any, name: str, first: int, last: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not first <= int(value) <= last
    ):
        raise wrong_argument(name, f"a whole number from {first} to {last}", value)
    return int(value)


def as_flag(value: Any, name: str) -> bool:
    """Text is refused, since Python would take "no" for true."""
    if isinstance(value, Sized):
        raise wrong_argument(name, "True or False", value)
    return bool(value)
