"""EDAX/TSL maps (.ang)."""

import re
from pathlib import Path

import numpy as np

from parbloch.errors import InputError
from parbloch.microstructure.grain_map import GrainMap, Phase
from parbloch.readers.common.checks import DAMAGED
from parbloch.readers.common.options import ReadOptions
from parbloch.readers.common.orientations import to_degrees, unit_name
from parbloch.readers.common.tables import header_number, read_table
from parbloch.readers.ebsd.scan import ebsd_map, grid_index, is_staggered, place_points
from parbloch.support.text import read_text

_CONFIDENCE, _PHASE = 6, 7  # columns, from 0


def read(path: Path, options: ReadOptions) -> GrainMap:
    table = read_table(read_text(path), 5)
    values = table.values
    header = "\n".join(line.strip("#\"' \t") for line in table.titles)
    phases = _declared_phases(header)
    void = -1 if 0 in phases else 0
    phase, notes = _phase_numbers(values, header, phases, void)
    # Writers mark an unindexed point by a confidence index of -1, or by angles of 4 pi.
    unindexed = (np.abs(values[:, :3] - 4 * np.pi) < 0.01).all(axis=1)
    if values.shape[1] > _CONFIDENCE:
        unindexed |= values[:, _CONFIDENCE] < 0
    phase[unindexed] = void
    euler = to_degrees(values[phase != void, :3], "rad", options.angle_unit)

    point, steps = place_points(np.pad(values[:, 3:5], ((0, 0), (0, 1))))
    _check_row_count(header, point.shape, steps)
    if is_staggered(grid_index(values[:, 3])[0], grid_index(values[:, 4])[0]):
        notes.append("the grid is hexagonal: every other row is shifted by half a step into line")
    astar = re.search(r"\b(ACOM|ASTAR)\b", header, re.IGNORECASE) is not None
    frame = options.euler_frame or "edax2"
    return ebsd_map(point, steps, 1e-9 if astar else 1e-6, phase, euler, phases, void, frame).noted(
        f"orientations are Bunge angles in {unit_name('rad', options.angle_unit)}, with x along a; "
        f"the grid comes from the x and y columns, in {'nm (ASTAR)' if astar else 'um'}",
        *notes,
    )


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
    values: np.ndarray, header: str, phases: dict[int, Phase], void: int
) -> tuple[np.ndarray, list[str]]:
    """The (n,) phase number of each row of `values`, and lines for the log.

    The phase is normally in column 8, but some programs put it in a later one. So we look for the
    column that holds only declared phases. Negative phases become `void`.
    """
    allowed = [-1, 0, *(phases or range(1, 256))]
    candidates = [i for i in range(_PHASE, values.shape[1]) if np.isin(values[:, i], allowed).all()]
    listed = re.search(r"^column_headers:?(.*)", header, re.IGNORECASE | re.MULTILINE)
    names = listed[1].lower().split(",") if listed else []
    named = [i for i, name in enumerate(names) if name.strip().startswith("phase")]
    if len(phases) > 1:
        candidates = [i for i in candidates if values[:, i].any()] or candidates
    columns = [i for i in named or [_PHASE] if i in candidates] or candidates
    only = next(iter(phases), 1)
    if len(phases) <= 1 and values.shape[1] <= _PHASE:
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
    notes = [] if columns[0] == _PHASE else [f"phases are read from column {columns[0] + 1}"]
    return np.where(phase < 0, void, phase), notes


def _check_row_count(header: str, grid: tuple[int, ...], steps: np.ndarray) -> None:
    """Refuse a truncated map: one that is as wide as its header says, but has fewer rows.

    Other differences from the header are accepted, because a map that was cropped or subsampled
    often keeps its old header.
    """
    columns, rows = header_number(header, "NCOLS_ODD"), header_number(header, "NROWS")
    if not columns or not rows:
        return
    dx, dy = header_number(header, "XSTEP"), header_number(header, "YSTEP")
    if columns == grid[0] or grid[1] == 1:
        short = rows > grid[1]
    elif dx and dy and abs(columns * dx / steps[0] - grid[0]) < 0.99:
        short = rows * dy / steps[1] - grid[1] > 0.99
    else:
        short = False
    if short:
        raise InputError(
            f"it has {grid[1]} rows of points, fewer than its header's NROWS implies: {DAMAGED}. "
            "If you removed the rows yourself, correct NROWS"
        )
