"""Plain tables of orientations, with or without weights and a heading."""

import re
from dataclasses import dataclass

import numpy as np

from parbloch.errors import InputError
from parbloch.readers.common.named_table import (
    Heading,
    NamedTable,
    column_names,
    find_headings,
    read_named_table,
)
from parbloch.readers.common.options import AngleUnit
from parbloch.readers.common.orientations import WIDTHS
from parbloch.readers.common.oriented_rows import (
    ANGLE_COLUMNS,
    GRAIN_COLUMNS,
    PHASE_COLUMNS,
    OrientedRows,
    angle_names,
    oriented_rows,
)
from parbloch.readers.common.tables import Table, read_table
from parbloch.readers.common.unindexed import QUALITY_NAMES

_WEIGHT_COLUMN = re.compile(r"w|wt|wgt|weights?|vf|(vol(ume)?|area)?(frac(tion)?)?|intensity")
_DENSITY_COLUMN = re.compile(r"values?|odf(value)?|mrd")
# Columns that hold neither a part of an orientation nor a weight.
_OTHER_COLUMNS = {*PHASE_COLUMNS, *GRAIN_COLUMNS, *QUALITY_NAMES, "index", "no", "nr", "number"}
_PART_OF_ORIENTATION = re.compile(r"(angle|ang|euler|phi|psi|theta|omega|quat|rod|q?[a-z])\d{0,2}")
_OTHER_DESCRIPTOR = re.compile(
    r"\b(kocks|roe|rodrigues|matthies|zyz|alpha\W+beta|psi\W+theta)\b", re.IGNORECASE
)
_ADD_HEADING = "start the file with a line that names them, such as: id phi1 Phi phi2 weight"


@dataclass(frozen=True, eq=False)
class Columns:
    """The orientations and weights of a texture file, before conversion to Bunge angles."""

    kind: str  # the type of file, for the log
    values: np.ndarray  # (n, numbers in one orientation)
    weights: np.ndarray | None
    descriptor: str
    angle_unit: AngleUnit | None = None
    is_density: bool = False  # weights are values of an ODF
    ids: np.ndarray | None = None  # (n,) grain numbers
    named: OrientedRows | None = None  # if a heading names the angles


def read_columns(text: str, descriptor: str | None) -> Columns:
    """Read orientations and weights, finding their columns by name or else by position."""
    headings = find_headings(text, lambda names: angle_names(names) is not None)
    if headings and (named := read_named_table(text, headings)) is not None:
        return _select_columns(named, descriptor)
    width = WIDTHS[descriptor or "euler-bunge"]
    table = read_table(text, width)
    if headings and (named := _under_sentence(table, headings[0])) is not None:
        return _select_columns(named, descriptor)
    values = table.values
    if descriptor is None:
        _check_bunge(table)
    if values.shape[1] > width + 1:
        raise InputError(
            f"it has {values.shape[1]} columns, but an orientation takes {width} and a weight 1. "
            "(Commas cannot both separate columns and mark decimals.) Set descriptor, keep only "
            f"those columns, or {_ADD_HEADING}"
        )
    names = _other_heading(table, width)
    weights = values[:, width] if values.shape[1] > width else None
    if weights is not None and not names:
        _check_weighted(values, descriptor)
    values = values[:, :width]
    if descriptor == "quaternion" and names[3:4] in (["w"], ["qw"], ["q0"]):
        values = np.roll(values, 1, axis=1)
    return Columns("table", values, weights, descriptor or "euler-bunge")


def _check_weighted(values: np.ndarray, descriptor: str | None) -> None:
    """Refuse to take (n, width + 1) `values` as orientations and weights if they look otherwise."""
    if not descriptor and np.allclose(np.linalg.norm(values, axis=1), 1, atol=1e-3):
        raise InputError(
            "its rows have length 1, like quaternions; set descriptor: quaternion (scalar first), "
            "or descriptor: euler-bunge if they are angles and weights"
        )
    first, last = values[:, 0], values[:, -1]
    for place, column, least in (("first", first, 3), ("last", last, 10)):
        if len(column) >= least and column[0] in (0, 1) and (np.diff(column) == 1).all():
            raise InputError(
                f"its {place} column counts the rows; remove that column, or {_ADD_HEADING}"
            )
    # Phi ends at 180 degrees, but phi1 does not. So the angles may start in the second column.
    if not descriptor and values[:, 1].max() > 180.5 and values[:, 2].max() <= 180:
        is_id = (first == np.round(first)).all() and len(np.unique(first)) == len(first)
        if is_id or first.max() <= 1:
            raise InputError(
                "its second column exceeds 180, unlike Phi, so its first may hold ids or weights; "
                f"to say what the columns are, {_ADD_HEADING}"
            )


def _other_heading(table: Table, width: int) -> list[str]:
    """The names in a heading that does not name Euler angles as we know them; [] if there is none.

    Such a table is read by position, so it is refused if its names contradict that.
    """
    names = column_names(table.titles[-1], None) if table.titles else []
    weights = [n for n in names if _WEIGHT_COLUMN.fullmatch(n) or _DENSITY_COLUMN.fullmatch(n)]
    others = [n for n in names if n in _OTHER_COLUMNS]
    parts = [n for n in names if _PART_OF_ORIENTATION.fullmatch(n)]
    if len(names) != table.values.shape[1] or not set(names) <= {*weights, *others, *parts}:
        return []
    if others or not set(names[:width]) <= set(parts) or (width == 3 and "w" in names[:3]):
        raise InputError(
            f"its columns are called {', '.join(names)}, and not an orientation and then a weight; "
            "call Euler angles phi1, Phi and phi2, or keep only those columns"
        )
    return names if names[width:] and names[width] in weights or len(names) == width else []


def _check_bunge(table: Table) -> None:
    """Refuse to assume Bunge angles where the file hints at something else."""
    hint = _OTHER_DESCRIPTOR.search("\n".join(table.titles))
    values = table.values[:, :3]
    # Rodrigues vectors are mostly small and half of their components are negative, unlike Phi. The
    # largest value is no guide, since a few components are large enough to pass for degrees.
    small = len(values) >= 10 and np.median(abs(values)) < np.pi and (values[:, 1] < 0).mean() > 0.2
    if hint or small:
        cause = (
            f"its title mentions {hint[0]}" if hint else "its numbers look like Rodrigues vectors"
        )
        raise InputError(f"{cause}; set descriptor to one of {', '.join(WIDTHS)}")


def _under_sentence(table: Table, heading: Heading) -> NamedTable | None:
    """Name the columns by a line that mentions the angles but has no name for each column.

    The line may be a sentence. It is accepted only if the order of the columns is beyond question.
    Returns None for four columns, which are then read by position.
    """
    count = table.values.shape[1]
    angles = list(angle_names(heading.names) or ())
    names = [name for name in heading.names if name]
    # A heading with a column more than the rows does not say which one they lack.
    lacks_column = names[:3] != angles and len(names) == count + 1 and heading.delimiter is not None
    others = set(names[-2:]) & _OTHER_COLUMNS if count == 4 else set()
    if [name for name in names if name in angles] != angles or count > 4 or lacks_column or others:
        raise InputError(
            f"the line '{heading.text.strip()[:80]}' does not name each of the {count} columns; "
            "give each a name of one word"
        )
    return NamedTable(heading, heading.text, angles, table.values) if count == 3 else None


def _select_columns(table: NamedTable, given: str | None) -> Columns:
    """Pick the angles and weights by their names. `given` is the case's descriptor, if any."""
    rows = oriented_rows(table)
    angles = rows.angle_names
    # Columns that hold only remarks, or nothing, are of no concern.
    numeric = ~np.isnan(table.values).all(axis=0)
    names = [name for name, used in zip(table.names, numeric, strict=True) if used]
    weight = [name for name in names if _WEIGHT_COLUMN.fullmatch(name)]
    density = [name for name in names if _DENSITY_COLUMN.fullmatch(name)]
    unread = [name for name in names if name not in (*angles, *weight, *density, *_OTHER_COLUMNS)]
    may_be_weights = unread and not weight + density and not {"x", "y"} <= set(names)
    if len(weight + density) > 1 or (may_be_weights and set(names[:3]) == set(angles)):
        raise InputError(
            f"it is unclear which of the columns {', '.join(names)} holds weights; "
            "call that one weight, and remove the others that have no use here"
        )
    remark = (
        "warning: none is called weight, and these columns are" if may_be_weights else "columns"
    )
    kind = "table" + (f" ({remark} not read: {', '.join(unread)})" if unread else "")
    if not weight + density and any(map(_WEIGHT_COLUMN.fullmatch, table.names)):
        kind += " (warning: its column of weights holds no numbers)"
    ids = next((name for name in GRAIN_COLUMNS if name in names and name not in table.words), None)
    return Columns(
        kind,
        rows.angles,
        table.column((weight + density)[0], rows.phase >= 0) if weight + density else None,
        # Names such as Euler1 or e1 do not say which convention is meant, so the case may choose.
        given if given and WIDTHS[given] == 3 and angles[0][0] == "e" else ANGLE_COLUMNS[angles],
        rows.angle_unit,
        bool(density),
        None if ids is None else table.column(ids),
        rows,
    )
