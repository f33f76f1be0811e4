"""Plain tables of orientations, with or without weights and a heading."""

import csv
import re
from dataclasses import dataclass

import numpy as np

from parbloch.errors import InputError
from parbloch.readers.common.options import AngleUnit
from parbloch.readers.common.orientations import WIDTHS
from parbloch.readers.common.tables import Table, read_table

_ANGLE_COLUMNS = {
    ("phi1", "phi", "phi2"): "euler-bunge",
    ("euler1", "euler2", "euler3"): "euler-bunge",
    ("e1", "e2", "e3"): "euler-bunge",
    ("alpha", "beta", "gamma"): "euler-roe",  # MTEX's names for turns about z, y, z
}
_WEIGHT_COLUMN = re.compile(r"w|wt|wgt|weights?|vf|(vol(ume)?|area)?(frac(tion)?)?|intensity")
_DENSITY_COLUMN = re.compile(r"values?|odf(value)?|mrd")
_UNIT_WORD = re.compile(r"(?<![a-z])(?:(rad)(?:ians?)?|(deg)(?:rees?)?)(?![a-z])|°")
_OTHER_DESCRIPTOR = re.compile(
    r"\b(kocks|roe|rodrigues|matthies|zyz|alpha\W+beta)\b", re.IGNORECASE
)
_LETTERS = str.maketrans({"φ": "phi", "ϕ": "phi", "₁": "1", "₂": "2"})
_NUMERIC = re.compile(r"\W*\d|\s*#|\s*nan\b", re.IGNORECASE)  # a number, even a damaged one
_HEAD = 4096  # a heading is looked for in this many characters at the start of the file


@dataclass(frozen=True, eq=False)
class Columns:
    """The orientations and weights of a texture file, before conversion to Bunge angles."""

    kind: str  # the type of file, for the log
    values: np.ndarray  # (n, numbers in one orientation)
    weights: np.ndarray | None
    descriptor: str
    angle_unit: AngleUnit | None = None
    is_density: bool = False  # weights are values of an ODF


def read_columns(text: str, descriptor: str | None) -> Columns:
    """Read orientations and weights, finding their columns by name or else by position."""
    width = WIDTHS[descriptor or "euler-bunge"]
    table = read_table(_without_text_columns(text), width)
    values = table.values
    named = _named_columns(table, descriptor)
    if named is not None:
        return named
    if descriptor is None:
        _check_bunge(table)
    heading = "or start the file with a line that names them, such as: id phi1 Phi phi2 weight"
    if values.shape[1] > width + 1:
        raise InputError(
            f"it has {values.shape[1]} columns, but an orientation takes {width} and a weight 1. "
            "(Commas cannot both separate columns and mark decimals.) Set descriptor, keep only "
            f"those columns, {heading}"
        )
    weighted = values.shape[1] > width
    if weighted and not descriptor and np.allclose(np.linalg.norm(values, axis=1), 1, atol=1e-3):
        raise InputError(
            "its rows have length 1, like quaternions; set descriptor: quaternion (scalar first), "
            "or descriptor: euler-bunge if they are angles and weights"
        )
    steps = np.diff(values[:, 0])
    if weighted and values[0, 0] in (0, 1) and len(steps) > 1 and (steps == 1).all():
        raise InputError(f"its first column counts the rows; remove that column, {heading}")
    weights = values[:, width] if weighted else None
    return Columns("table", values[:, :width], weights, descriptor or "euler-bunge")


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


def _column_names(line: str, separator: str) -> list[str]:
    """The fields of a heading, in lower case and without units or punctuation."""
    line = _UNIT_WORD.sub("", line.lower().translate(_LETTERS))
    fields = re.split(separator, re.sub(r"\(.*?\)|\[.*?\]", "", line))
    return [re.sub(r"[\W_]", "", field) for field in fields]


def _angle_names_in(names: list[str]) -> tuple[str, str, str] | None:
    """The key of _ANGLE_COLUMNS whose three names are all among `names`, if there is one."""
    return next((angles for angles in _ANGLE_COLUMNS if set(angles) <= set(names)), None)


def _without_text_columns(text: str) -> str:
    """Remove the columns that hold only remarks, or nothing, from a spreadsheet's table.

    The text is returned unchanged unless a heading names three angles and every row has as many
    fields as the heading.
    """
    for number, line in enumerate(text[:_HEAD].split("\n")):
        delimiter = next(
            (mark for mark in "\t;," if _angle_names_in(_column_names(line, mark))), None
        )
        if delimiter is None:
            continue
        lines = text.split("\n")
        try:
            heading, *rows = csv.reader(lines[number:], delimiter=delimiter)
        except csv.Error:
            return text
        filled = [row for row in rows if "".join(row).strip()]
        if any(len(row) != len(heading) for row in filled):
            return text
        kept = [i for i in range(len(heading)) if any(_NUMERIC.match(row[i]) for row in filled)]
        table = [[name if name.strip() else "index" for name in heading], *rows]
        rebuilt = [";".join(row[i] for i in kept) if "".join(row).strip() else "" for row in table]
        return "\n".join(lines[:number] + rebuilt)
    return text


def _named_columns(table: Table, descriptor: str | None) -> Columns | None:
    """Pick the columns by a heading that names three Euler angles; None if no title line does."""
    count = table.values.shape[1]
    for title in reversed(table.titles):
        for separator in (r"[\t,;|]", r"[\s,;|]"):
            names = [name for name in _column_names(title, separator) if name]
            if (angles := _angle_names_in(names)) and len(names) == count:
                return _select_columns(table.values, names, angles, title.lower(), descriptor)
        if angles:
            # The line mentions the angles but does not have one name for each column, so it may be
            # a sentence. Accept it only if the order of the columns is beyond question.
            if [name for name in names if name in angles] != list(angles) or count > 4:
                raise InputError(
                    f"the line '{title[:80]}' does not name each of the {count} columns; "
                    "give each a name of one word"
                )
            if count == 3:
                return _select_columns(
                    table.values, list(angles), angles, title.lower(), descriptor
                )
    return None


def _select_columns(
    values: np.ndarray, names: list[str], angles: tuple[str, str, str], line: str, given: str | None
) -> Columns:
    """Pick the angles and weights out of (n, columns) `values`, given each column's name.

    `line` is the heading, which may state the unit. `given` is the case's descriptor, if any.
    """
    weight = [i for i, name in enumerate(names) if _WEIGHT_COLUMN.fullmatch(name)]
    density = [i for i, name in enumerate(names) if _DENSITY_COLUMN.fullmatch(name)]
    others = [n for i, n in enumerate(names) if n not in angles and i not in (weight + density)[:1]]
    if len(weight + density) > 1 or (not weight + density and names[3:] == others != []):
        raise InputError(
            f"it is unclear which of the columns {', '.join(names)} holds weights; "
            "call that one weight, and remove the others after the angles"
        )
    word = _UNIT_WORD.search(line)
    unit: AngleUnit | None = None if word is None else "rad" if word[1] else "deg"
    return Columns(
        "table" + (f" (columns not read: {', '.join(others)})" if others else ""),
        values[:, [names.index(name) for name in angles]],
        values[:, (weight + density)[0]] if weight + density else None,
        # Names such as Euler1 or e1 do not say which convention is meant, so the case may choose.
        given if given and WIDTHS[given] == 3 and angles[0][0] == "e" else _ANGLE_COLUMNS[angles],
        unit,
        is_density=bool(density),
    )
