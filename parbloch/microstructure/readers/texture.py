"""Lists of orientations: VPSC textures, Neper .ori files and plain tables."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parbloch.errors import InputError
from parbloch.microstructure.readers.formats import about_file
from parbloch.microstructure.readers.options import AngleUnit
from parbloch.microstructure.readers.orientations import WIDTHS, to_bunge, unit_name
from parbloch.microstructure.readers.tables import Table, is_number, read_table, split_fields
from parbloch.text import read_text

_VPSC_LETTERS = {"b": "euler-bunge", "k": "euler-kocks", "r": "euler-roe"}
_VPSC_HEADER = re.compile(
    r"^[ \t\"']*(b|k|r|bunge|kocks|roe)[ \t,;\"']+([0-9]{1,12})(?![0-9]|\.[0-9]).*\n?",
    re.IGNORECASE | re.MULTILINE,
)
_VPSC_TITLES = 3
_ANGLE_COLUMNS = {
    ("phi1", "phi", "phi2"): "euler-bunge",
    ("euler1", "euler2", "euler3"): "euler-bunge",
    ("e1", "e2", "e3"): "euler-bunge",
    ("alpha", "beta", "gamma"): "euler-roe",  # MTEX's names for turns about z, y, z
}
_WEIGHT_COLUMN = re.compile(r"w|wt|wgt|weights?|vf|(vol(ume)?|area)?(frac(tion)?)?|intensity")
_DENSITY_COLUMN = re.compile(r"values?|odf(value)?|mrd")
_UNIT_WORD = re.compile(r"(?<![a-z])(?:(rad)(?:ians?)?|(deg)(?:rees?)?)(?![a-z])|°")


@dataclass(frozen=True, eq=False)
class TextureList:
    euler: np.ndarray  # (n, 3) Bunge angles in degrees
    weights: np.ndarray  # (n,) volume fractions
    note: str  # for the log


@dataclass(frozen=True, eq=False)
class _Columns:
    """What a file holds, before conversion."""

    kind: str
    values: np.ndarray  # (n, numbers in one orientation)
    weights: np.ndarray | None
    descriptor: str
    angle_unit: AngleUnit | None = None
    is_density: bool = False  # weights are values of an ODF


def read_texture(
    path: Path,
    descriptor: str | None = None,
    convention: str | None = None,
    angle_unit: AngleUnit | None = None,
    block: int | None = None,
) -> TextureList:
    """Read a list of orientations. The arguments are the keys of `texture`, or None."""
    text = read_text(path)
    with about_file(path):
        headers = _vpsc_headers(text)
        if headers:
            columns = _vpsc(text, headers, block)
        elif block is not None:
            raise InputError("block applies only to a VPSC file; remove that key")
        elif descriptor is None and path.suffix.lower() == ".ori":
            raise InputError(
                "a .ori file does not say how it describes orientations, and Rodrigues vectors "
                f"can pass for angles. Add descriptor: one of {', '.join(WIDTHS)} "
                "(Neper's default is rodrigues)"
            )
        else:
            columns = _table(read_table(text, WIDTHS[descriptor or "euler-bunge"]), descriptor)
        if descriptor not in (None, columns.descriptor):
            raise InputError(f"the file says it holds {columns.descriptor}; remove descriptor")
        unit = angle_unit or columns.angle_unit
        euler = to_bunge(columns.values, columns.descriptor, unit, convention == "active")
        weights, weighting = _weights(columns, euler)
    note = f"read {path.name}: {columns.kind}, {len(euler)} orientations as {columns.descriptor}"
    if columns.descriptor.startswith(("euler", "axis")):
        note += f" in {unit_name('deg', unit)}"
    if convention:
        sense = "inverted" if convention == "active" else "as Bunge's"
        note += f", {convention} ({sense}; Neper before 4.10 exchanges the two words)"
    return TextureList(euler, weights, f"{note}, {weighting}")


def _vpsc_headers(text: str) -> list[re.Match[str]]:
    """The lines with a letter and a count that start a block of rows."""
    candidates = list(_VPSC_HEADER.finditer(text))
    headers = []
    for match, later in zip(candidates, [*candidates[1:], None], strict=False):
        lines = text[match.end() : later.start() if later else None].lstrip(" \t\n,;")
        fields = split_fields(lines[:1000].partition("\n")[0])[:4]
        # A title may look like a header, but the true one follows it at once.
        is_title = later is not None and text.count("\n", match.end(), later.start()) < _VPSC_TITLES
        if not is_title or (len(fields) == 4 and all(map(is_number, fields))):
            headers.append(match)
    return headers


def _vpsc(text: str, headers: list[re.Match[str]], block: int | None) -> _Columns:
    if (block is None and len(headers) > 1) or (block or 1) > len(headers):
        raise InputError(
            f"it holds {len(headers)} textures, one for each strain step; "
            f"choose one with block: 1 to {len(headers)}"
        )
    header = headers[(block or 1) - 1]
    count = int(header[2])
    stop = next((later.start() for later in headers if later.start() > header.start()), None)
    lines = text[header.end() : stop].split("\n")
    filled = [i for i, line in enumerate(lines) if line.strip(" \t,;")]
    if not 0 < count <= len(filled):
        raise InputError(
            f"its header announces {count} orientations but {len(filled)} lines follow; "
            "copy the file again if it is truncated, or correct the count"
        )
    first_line = text.count("\n", 0, header.end()) + 1
    rows = "\n".join(lines[: filled[count - 1] + 1])
    values = read_table(rows, 4, keep=4, first_line=first_line).values
    if len(values) != count:
        raise InputError(
            f"only {len(values)} of the {count} lines after its header hold three angles and a "
            "weight; correct the others"
        )
    kind = "VPSC texture" + (f", block {block}" if block else "")
    if stop is None and len(filled) > count:
        kind += f" ({len(filled) - count} lines beyond its count are not read)"
    return _Columns(kind, values[:, :3], values[:, 3], _VPSC_LETTERS[header[1][0].lower()])


def _table(table: Table, descriptor: str | None) -> _Columns:
    values = table.values
    named = _named_columns(table, descriptor)
    if named is not None:
        return named
    width = WIDTHS[descriptor or "euler-bunge"]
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
    return _Columns("table", values[:, :width], weights, descriptor or "euler-bunge")


def _named_columns(table: Table, descriptor: str | None) -> _Columns | None:
    """The columns that a line above the table names, if one names three angles."""
    values = table.values
    for title in reversed(table.titles):
        line = title.lstrip("#%!/ \t").lower().translate(str.maketrans(dict.fromkeys("φϕ", "phi")))
        line = line.translate(str.maketrans("₁₂", "12"))
        words = re.sub(r"\(.*?\)|\[.*?\]", "", _UNIT_WORD.sub("", line))
        for separator in (r"[\t,;|]+", r"[\s,;|]+"):
            names = [re.sub(r"[\W_]", "", name) for name in re.split(separator, words)]
            names = [name for name in names if name]
            # Data frames leave their first column, the index, unnamed.
            names = ["index"] * (values.shape[1] - len(names) == 1 and line[:1] in ",;") + names
            angles = next((key for key in _ANGLE_COLUMNS if set(key) <= set(names)), None)
            if angles is not None and len(names) == values.shape[1]:
                return _by_name(values, names, angles, line, descriptor)
    return None


def _by_name(
    values: np.ndarray, names: list[str], angles: tuple[str, str, str], line: str, given: str | None
) -> _Columns:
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
    return _Columns(
        "table" + (f" (columns not read: {', '.join(others)})" if others else ""),
        values[:, [names.index(name) for name in angles]],
        values[:, (weight + density)[0]] if weight + density else None,
        # Euler 1, 2, 3 could be of any kind.
        given if given and WIDTHS[given] == 3 and angles[0][0] == "e" else _ANGLE_COLUMNS[angles],
        unit,
        is_density=bool(density),
    )


def _weights(columns: _Columns, euler: np.ndarray) -> tuple[np.ndarray, str]:
    weights = columns.weights
    if weights is None:
        return np.full(len(euler), 1 / len(euler)), "equal weights"
    if not ((weights >= 0) & (weights < 1e100)).all() or not weights.any():
        raise InputError(
            "its weights must be finite, not negative and not all zero; "
            "check that the column after the orientation holds weights"
        )
    weighting = "weights normalised"
    if columns.is_density:
        weights = weights * _box_volumes(euler)
        weighting = "ODF values weighted by the volume of each box of their grid"
    if not weights.any():
        raise InputError("its ODF is zero everywhere; check the last column")
    return weights / weights.sum(), weighting


def _box_volumes(euler: np.ndarray) -> np.ndarray:
    """The (n,) volumes in orientation space of the boxes around the nodes of a regular grid."""
    volumes = np.ones(len(euler))
    nodes = [np.unique(angles.round(3), return_inverse=True) for angles in euler.T]
    if np.prod([len(levels) for levels, _ in nodes], dtype=float) != len(euler):
        raise InputError(
            "its last column holds ODF values, but its angles do not fill a regular grid, so "
            "their volumes are unknown; export on a regular grid, or call the column weight"
        )
    for axis, (levels, index) in enumerate(nodes):
        if len(levels) == 1:
            continue
        middles = (levels[1:] + levels[:-1]) / 2
        faces = np.array([2 * levels[0] - middles[0], *middles, 2 * levels[-1] - middles[-1]])
        # Nodes on both ends of a symmetric range share their boxes with their images.
        if levels[0] == 0 and levels[-1] in (60, 90, 120, 180, 360):
            faces[[0, -1]] = levels[[0, -1]]
        measure = -np.cos(np.radians(faces.clip(0, 180))) if axis == 1 else faces
        volumes *= np.diff(measure)[index]
    return volumes
