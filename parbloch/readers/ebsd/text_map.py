"""Maps as tables with a row for each point: those with named columns, and MOOSE's."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from parbloch.errors import InputError
from parbloch.microstructure.grain_map import GrainMap, Phase
from parbloch.readers.common.checks import DAMAGED, check_voxel, format_grid, whole_numbers
from parbloch.readers.common.lengths import unit_in_metres
from parbloch.readers.common.named_table import (
    Heading,
    NamedTable,
    find_headings,
    read_named_table,
)
from parbloch.readers.common.options import AngleUnit, ReadOptions
from parbloch.readers.common.orientations import to_bunge, to_degrees, unit_name
from parbloch.readers.common.oriented_rows import (
    ANGLE_COLUMNS,
    GRAIN_COLUMNS,
    PHASE_COLUMNS,
    UNINDEXED,
    angle_names,
    oriented_rows,
    phase_column,
)
from parbloch.readers.common.tables import header_number, read_table
from parbloch.readers.common.unindexed import zero_angle_warnings
from parbloch.readers.common.voxel_arrays import label_image
from parbloch.readers.ebsd.scan import Scan, place_points
from parbloch.support.text import read_text

_MOOSE_COLUMNS = ["phi1", "phi", "phi2", "x", "y", "z", "featureid", "phaseid"]
_LABEL_COLUMNS = ("material", "materialid", *GRAIN_COLUMNS)
_COORDINATE = re.compile(r"(?:pos)?([xyz])(?:pos|position|coord|coordinate)?([nuµμmc]?m|microns?)?")
# Parts of an orientation that we do not read from a map.
_OTHER_ORIENTATION = re.compile(r"(q|r|rod|quat|quats|euler|angle|[gu]\d)[\dwxyz]|phi.?|psi|theta")


def coordinate_names(names: list[str]) -> list[str]:
    """The names of the columns x, y and perhaps z among `names`; [] if there are none."""
    found = {match[1]: name for name in names if (match := _COORDINATE.fullmatch(name))}
    if not {"x", "y"} <= set(found):
        found = {axis: name for axis, name in zip("xyz", "ijk", strict=True) if name in names}
    return [found[axis] for axis in "xyz" if axis in found] if {"x", "y"} <= set(found) else []


def is_map_heading(names: list[str]) -> bool:
    has_labels = any(name in names for name in (*PHASE_COLUMNS, *_LABEL_COLUMNS))
    return bool(coordinate_names(names)) and (has_labels or angle_names(names) is not None)


def read_named(path: Path, options: ReadOptions) -> GrainMap | Scan:
    text = read_text(path)
    headings = find_headings(text, is_map_heading)
    table = read_named_table(text, headings)
    del text
    if table is None:
        raise InputError(
            "its heading does not have a name for each column; give each a name of one word"
        )
    if angle_names(table.names) is None:
        return _label_map(table)
    return _oriented_points(table, "deg", _unit_of_positions(table), {}, options)


def read_moose(path: Path, options: ReadOptions) -> Scan:
    """Read the file of MOOSE's EBSDReader, which DREAM.3D calls an INL file."""
    text = read_text(path)
    headings = find_headings(text, lambda names: is_map_heading(names) and "phi1" in names)
    table = read_named_table(text, headings) if headings else None
    if table is None:
        plain = read_table(text, len(_MOOSE_COLUMNS), keep=len(_MOOSE_COLUMNS))
        heading = Heading("", 0, None, _MOOSE_COLUMNS)
        table = NamedTable(heading, "\n".join(plain.titles), _MOOSE_COLUMNS, plain.values)
    del text
    header = re.sub(r"(?m)^[\"#\s]+", "", table.titles)
    claimed = [max(int(header_number(header, f"{axis}_dim") or 1), 1) for axis in "xyz"]
    if len(table.values) != math.prod(claimed):
        raise InputError(
            f"its header announces {format_grid(claimed)} points, but it has "
            f"{len(table.values)}: {DAMAGED}. If you cropped it, correct X_DIM, Y_DIM and Z_DIM"
        )
    entries = re.findall(r"(?im)^phase[_ ]([0-9]{1,9}):(.*?)(?:\(symmetry.*)?$", header)
    phases = {int(number): Phase(name.strip(' \t,;"')) for number, name in entries}
    unit = 1e-6 if re.search(r"(?i)\bin\s+microns\b", header) else _unit_of_positions(table)
    return _oriented_points(table, "rad", unit, phases, options)


def _oriented_points(
    table: NamedTable,
    usual: AngleUnit,
    unit: float | None,
    declared: dict[int, Phase],
    options: ReadOptions,
) -> Scan:
    """The points of a table with Euler angles, whose `usual` unit holds unless one is stated."""
    rows = oriented_rows(table)
    indexed = rows.phase != UNINDEXED
    stated = options.angle_unit or rows.angle_unit
    descriptor = ANGLE_COLUMNS[rows.angle_names]
    euler = to_bunge(to_degrees(rows.angles[indexed], usual, stated), descriptor, "deg")
    notes = [f"orientations are {descriptor} angles in {unit_name(usual, stated)}, with x along a"]
    if table.find(PHASE_COLUMNS) is None:
        notes += zero_angle_warnings(rows.angles, rows.quality, indexed)
    grain = table.find([name for name in GRAIN_COLUMNS if name not in table.words])
    return Scan(
        _coordinates(table),
        unit,
        rows.phase,
        UNINDEXED,
        euler,
        "map",
        rows.phases or declared,
        tuple(notes),
        grain=None if grain is None else table.column(grain)[indexed],
        may_be_void=(0,) if rows.zero_is_unclear and 0 not in declared else (),
    )


def _label_map(table: NamedTable) -> GrainMap:
    """The voxels of a table that has a phase or a label for each point, and no orientations."""
    if parts := [name for name in table.names if _OTHER_ORIENTATION.fullmatch(name)]:
        raise InputError(
            f"its columns {', '.join(parts)} seem to hold orientations; write them as Bunge angles "
            "under the names phi1, Phi and phi2"
        )
    name = table.find([*PHASE_COLUMNS, *_LABEL_COLUMNS])
    assert name is not None
    if name in PHASE_COLUMNS:
        labels, phases = phase_column(table)
    else:
        labels, phases = whole_numbers(table.column(name), f"the column {name}"), {}
    point, steps, notes = place_points(_coordinates(table))
    image = label_image(labels[point], f"the column {name}")
    image = replace(
        image,
        voxel=check_voxel(steps),
        unit=_unit_of_positions(table),
        dimension=3 if image.grid[2] > 1 else 2,
        phases=phases,
        void=(UNINDEXED,) if name in PHASE_COLUMNS else (),
    )
    return image.with_void(point < 0).noted(f"labels are the column {name}", *notes)


def _coordinates(table: NamedTable) -> np.ndarray:
    columns = [table.column(name) for name in coordinate_names(table.names)]
    return np.column_stack([*columns, np.zeros(len(table.values))][:3])


def _unit_of_positions(table: NamedTable) -> float | None:
    """The unit in metres that the heading gives to the coordinates, as in "x (um)" or "x_um"."""
    written = r"(?i)(?<![a-z])[xyz](?:[ _]?(?:pos|coord)[a-z]*)?(?:\s*[(\[/]|_)\s*([^\W\d_]+)"
    units = {unit_in_metres(word) for word in re.findall(written, table.heading.text)} - {None}
    if len(units) > 1:
        raise InputError("its coordinates have different units; write them all in one")
    return next(iter(units), None)
