"""EDAX/TSL maps (.ang)."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from parbloch.errors import InputError
from parbloch.microstructure.grain_map import Phase
from parbloch.readers.common.checks import DAMAGED
from parbloch.readers.common.lengths import unit_in_metres
from parbloch.readers.common.named_table import column_names
from parbloch.readers.common.options import ReadOptions
from parbloch.readers.common.orientations import to_degrees, unit_name
from parbloch.readers.common.tables import header_number, read_table
from parbloch.readers.common.unindexed import (
    QUALITY_NAMES,
    find_unindexed,
    is_unindexed_phase,
    zero_angle_warnings,
)
from parbloch.readers.ebsd.scan import Scan
from parbloch.support.text import read_text

_USUAL_COLUMNS = ["phi1", "phi", "phi2", "x", "y", "iq", "ci", "phase"]
_PHASE = _USUAL_COLUMNS.index("phase")


def read(path: Path, options: ReadOptions) -> Scan:
    table = read_table(read_text(path), 5, positional=len(_USUAL_COLUMNS))
    values = table.values
    header = "\n".join(line.strip("#\"' \t") for line in table.titles)
    names = _listed(header, "headers|notes")
    if not set(_USUAL_COLUMNS[:5]) <= set(names[: values.shape[1]]):
        names = _USUAL_COLUMNS[:_PHASE] + names[_PHASE:]
    column = dict(zip(names, values.T, strict=False))
    phases = _declared_phases(header)
    void = -1 if 0 in phases else 0
    phase, notes = _phase_numbers(values, names, phases, void)
    angles = np.column_stack([column[name] for name in _USUAL_COLUMNS[:3]])
    quality = {QUALITY_NAMES[name]: column[name] for name in column if name in QUALITY_NAMES}
    named_so = [number for number in phases if is_unindexed_phase(phases[number].name)]
    phase[find_unindexed(angles, quality) | np.isin(phase, named_so)] = void
    notes += zero_angle_warnings(angles, quality, phase != void)

    astar = re.search(r"\b(ACOM|ASTAR)\b", header, re.IGNORECASE) is not None
    stated = dict(zip(names, _listed(header, "units"), strict=False)).get("x", "")
    word = stated if unit_in_metres(stated) else "nm" if astar else "um"
    notes.insert(
        0,
        f"orientations are Bunge angles in {unit_name('rad', options.angle_unit)}, with x along a; "
        f"the grid comes from the x and y columns, in {word}{' (ASTAR)' * astar}",
    )
    return Scan(
        np.column_stack([column["x"], column["y"], np.zeros(len(values))]),
        unit_in_metres(word),
        phase,
        void,
        to_degrees(angles[phase != void], "rad", options.angle_unit),
        "edax2",
        phases,
        tuple(notes),
        partial(_check_row_count, header),
    )


def _listed(header: str, kinds: str) -> list[str]:
    """The entries of a line such as COLUMN_HEADERS, which newer files have."""
    line = re.search(rf"^column_(?:{kinds}):?(.*,.*)", header, re.IGNORECASE | re.MULTILINE)
    return column_names(line[1], ",") if line else []


def _declared_phases(header: str) -> dict[int, Phase]:
    """The phases that the header lists, by number. Unnumbered ones are counted from 1."""
    phases: dict[int, Phase] = {}
    number = None
    entry = r"^(?:phase[ \t,;]+([0-9]{1,9})[ \t,;]*$|materialname(.*))"
    for match in re.finditer(entry, header, re.IGNORECASE | re.MULTILINE):
        if match[1]:
            number = int(match[1])
            phases[number] = Phase()
        else:
            phases[len(phases) + 1 if number is None else number] = Phase(match[2].strip(" \t:,;"))
            number = None
    return phases


def _phase_numbers(
    values: np.ndarray, names: list[str], phases: dict[int, Phase], void: int
) -> tuple[np.ndarray, list[str]]:
    """The (n,) phase number of each row of `values`, and lines for the log.

    The phase is normally in column 8, but some programs put it in a later one. So we look for the
    column that holds only declared phases. Negative phases become `void`.
    """
    allowed = [-1, 0, *(phases or range(1, 256))]
    named = [i for i, name in enumerate(names) if name.startswith("phase")]
    later = range(min([_PHASE, *named]), values.shape[1])
    candidates = [i for i in later if np.isin(values[:, i], allowed).all()]
    if len(phases) > 1 and not set(named) & set(candidates):
        candidates = [i for i in candidates if values[:, i].any()] or candidates
    columns = [i for i in named or [_PHASE] if i in candidates] or candidates
    only = next(iter(phases), 1)
    if len(phases) <= 1 and not later:
        return np.full(len(values), only), []
    if len(phases) <= 1 and columns and values[:, columns[0]].max() <= 0:
        # A map of a single phase often has 0 in this column for every indexed point.
        return np.where(values[:, columns[0]] < 0, void, only), []
    if len(columns) != 1:
        raise InputError(
            f"no single column holds only the phases that the header declares ({sorted(phases)}); "
            "put the phase in column 8, and declare each one in the header"
        )
    phase = values[:, columns[0]].astype(np.int64)
    notes = []
    if columns[0] != _PHASE:
        guessed = "" if columns[0] in named else "warning: column 8 holds no phases, so "
        notes.append(f"{guessed}phases are read from column {columns[0] + 1}")
    return np.where(phase < 0, void, phase), notes


def _check_row_count(header: str, grid: tuple[int, ...], steps: np.ndarray) -> list[str]:
    """A warning if the map is as wide as its header says, but has fewer rows.

    Other differences from the header are accepted, because a map that was cropped or subsampled
    often keeps its old header.
    """
    columns, rows = header_number(header, "NCOLS_ODD"), header_number(header, "NROWS")
    if not columns or not rows:
        return []
    dx, dy = header_number(header, "XSTEP"), header_number(header, "YSTEP")
    if grid[1] == 1 < rows and grid[0] < columns:
        raise InputError(f"it stops within the first of its header's {rows:g} rows: {DAMAGED}")
    if columns == grid[0] or grid[1] == 1:
        short = rows > grid[1]
    elif dx and dy and abs(columns * dx / steps[0] - grid[0]) < 0.99:
        short = rows * dy / steps[1] - grid[1] > 0.99
    else:
        short = False
    warning = (
        f"warning: it has {grid[1]} rows of points, fewer than its header's NROWS of {rows:g} "
        "implies. They are read as they are; copy the file again if it is truncated"
    )
    return [warning] if short else []
