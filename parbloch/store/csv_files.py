"""Tables as named columns, and their CSV files."""

import csv
import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from parbloch.store.files import write_file


class Column(NamedTuple):
    name: str
    values: ArrayLike
    units: str = "1"


def write_csv(path: Path, columns: list[Column]) -> Path:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(column.name for column in columns)
    writer.writerows(zip(*map(_csv_values, columns), strict=True))
    write_file(path, text.getvalue().encode("utf-8", "replace"))
    return path


def _csv_values(column: Column) -> list[Any]:
    """The values as Python's own numbers, which print with every digit that they need."""
    values = np.asarray(column.values)
    if values.dtype.kind == "U":
        return [_as_text(" ".join(value.split())) for value in values.tolist()]
    return (values.astype(int) if values.dtype == bool else values).tolist()


def _as_text(value: str) -> str:
    """A spreadsheet would evaluate a cell that starts like a formula; an apostrophe stops that."""
    return f"'{value}" if value.startswith(("=", "+", "-", "@")) else value
