"""Oxford/HKL maps (.ctf)."""

import re
from pathlib import Path

import numpy as np

from parbloch.errors import InputError
from parbloch.microstructure.grain_map import GrainMap, Phase
from parbloch.readers.common.checks import DAMAGED, check_voxel_count, format_grid, whole_numbers
from parbloch.readers.common.options import ReadOptions
from parbloch.readers.common.orientations import to_degrees, unit_name
from parbloch.readers.common.tables import header_number, read_table
from parbloch.readers.ebsd.scan import SCATTERED, ebsd_map, place_points
from parbloch.support.text import read_text

_FLAGS = re.IGNORECASE | re.MULTILINE
_REQUIRED_COLUMNS = ("phase", "x", "y", "euler1", "euler2", "euler3")
# Oxford's codes for the Laue classes with hexagonal axes: -3, -3m, 6/m and 6/mmm.
_HEXAGONAL_AXES = (6, 7, 8, 9)


def read(path: Path, options: ReadOptions) -> GrainMap:
    text = read_text(path)
    heading = re.search(r"^(?=.*\beuler1\b)(?=.*\bphase\b).*\n", text, _FLAGS)
    names = re.findall(r"[^\s,;\"]+", heading[0].lower()) if heading else []
    header = text[: heading.start()] if heading else text[: 2**16]
    mode = re.search(r"^\W*jobmode\W+(\w+)", header, _FLAGS)
    if mode and mode[1].lower() != "grid":
        raise InputError(f"its JobMode is {mode[1]}: {SCATTERED}")
    if heading is None or not set(_REQUIRED_COLUMNS) <= set(names):
        raise InputError(f"no line names the columns Phase, X, Y and Euler1 to Euler3: {DAMAGED}")
    cells = [header_number(header, f"{axis}Cells") for axis in "XYZ"]
    claimed = [int(n or 1) for n in cells]
    check_voxel_count(claimed)
    rows = read_table(
        text[heading.end() :], len(_REQUIRED_COLUMNS), first_line=header.count("\n") + 2
    ).values
    if len(rows) < np.prod(claimed) or rows.shape[1] != len(names):
        raise InputError(
            f"its header announces {format_grid(claimed)} points of {len(names)} columns, but it "
            f"has {len(rows)} of {rows.shape[1]}: {DAMAGED}"
        )
    column = dict(zip(names, rows.T, strict=True))
    phase = whole_numbers(column["phase"], "the column Phase")
    phases, laue = _phases_and_laue_classes(header)
    if phase.min() < 0 or (phases and phase.max() > len(phases)):
        raise InputError(f"it declares {len(phases)} phases, but its points have others: {DAMAGED}")

    angles = np.column_stack([column[name] for name in _REQUIRED_COLUMNS[3:]])[phase != 0]
    euler = to_degrees(angles, "deg", options.angle_unit)
    notes = [
        f"orientations are Bunge angles in {unit_name('deg', options.angle_unit)}; lengths in um"
    ]
    turned = np.isin(phase[phase != 0], [n for n in laue if laue[n] in _HEXAGONAL_AXES])
    if turned.any():
        # The file puts the crystal's x axis along a*. Ours is along a, which is 30 degrees before
        # it.
        euler[turned, 2] -= 30
        notes.append(
            "phi2 of hexagonal and trigonal phases is lowered by 30 degrees, "
            "so that the crystal's x is along a"
        )

    z = column.get("z", np.zeros(len(rows)))
    if "z" not in column and claimed[2] > 1:
        z = (
            np.arange(len(rows))
            // (claimed[0] * claimed[1])
            * (header_number(header, "ZStep") or 0)
        )
    point, steps = place_points(np.column_stack([column["x"], column["y"], z]))
    frame = options.euler_frame or "oxford"
    return ebsd_map(point, steps, 1e-6, phase, euler, phases, 0, frame).noted(*notes)


def _phases_and_laue_classes(header: str) -> tuple[dict[int, Phase], dict[int, int]]:
    """The phases that the header lists, and the code of each one's Laue class, by phase number."""
    listing = re.search(r"^\W*phases[ \t,;\"]+([0-9]{1,4})\b.*\n", header, _FLAGS)
    if listing is None:
        return {}, {}
    lines = [line for line in header[listing.end() :].split("\n") if line.strip(" \t,;")]
    phases, laue = {}, {}
    for number in range(1, int(listing[1]) + 1):
        # A phase's line has three lattice lengths, three lattice angles, a name and a Laue code.
        line = lines[number - 1].replace('"', "").strip() if number <= len(lines) else ""
        tabbed = r"[^\t]+\t[^\t]+\t([^\t]*)\t *([0-9]{1,2})\b"
        other = r"(?:[\d.]+(?:,\d+(?=[;\s]))?[;,\s]+){6}(.*?)[;,\s]+([0-9]{1,2})(?:[;,\s]|$)"
        match = re.match(tabbed, line) or re.match(other, line)
        if match is None:
            raise InputError(
                f"the header's line for phase {number} has no name and code "
                f"of a Laue class: {DAMAGED}"
            )
        phases[number], laue[number] = Phase(match[1].strip()), int(match[2])
    return phases, laue
