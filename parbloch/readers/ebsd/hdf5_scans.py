"""EBSD maps in HDF5: Oxford's .h5oina, and EDAX's .h5 or .oh5.

Both keep a scan in a group called EBSD. Its group Data has a row for each point, and its group
Header has the grid and the phases. The diffraction patterns are never read.
"""

from pathlib import Path
from typing import cast

import h5py
import numpy as np

from parbloch.errors import InputError
from parbloch.microstructure.grain_map import Phase
from parbloch.readers.common.checks import DAMAGED, whole_numbers
from parbloch.readers.common.hdf5 import members, open_hdf5, read_dataset, scan_groups
from parbloch.readers.common.options import EulerFrame, ReadOptions
from parbloch.readers.common.orientations import to_degrees, unit_name
from parbloch.readers.common.unindexed import QUALITY_NAMES, find_unindexed, plain_name
from parbloch.readers.ebsd.ctf import turn_hexagonal_axes
from parbloch.readers.ebsd.scan import Scan

_NO_POSITION = -1111111  # EDAX's coordinate for a place that holds no point


def read_oxford(path: Path, options: ReadOptions) -> Scan:
    with open_hdf5(path) as file:
        group, notes = _choose_scan(file, options.array)
        data = _subgroup(group, "Data")
        # Processed data come with a header of their own, which may lack the grid and the phases.
        headers = [_subgroup(owner, "Header") for owner in (group, group.parent["EBSD"])]
        angles = _required(data, "Euler").reshape(-1, 3)
        phase = whole_numbers(_per_point(data, "Phase", len(angles)), "Phase").astype(np.int32)
        coordinates = _oxford_coordinates(data, headers[1], len(angles))
        declared = _phase_groups(headers[0], "Phases") or _phase_groups(headers[1], "Phases")
        phases = {n: Phase(str(_value(g, "Phase Name") or "")) for n, g in declared.items()}
        laue = {n: int(_value(g, "Laue Group") or 0) for n, g in declared.items()}
        quality = _quality(data, len(angles))
    # Unlike in a .ctf, the error code of success is 1, and 0 means not analysed.
    if "error" in quality:
        quality["error"] = quality["error"] != 1
    phase[find_unindexed(angles, quality) | (phase < 0)] = 0
    _check_declared(phase, phases)
    euler = to_degrees(angles[phase != 0], "rad", options.angle_unit)
    notes += [
        f"orientations are Bunge angles in {unit_name('rad', options.angle_unit)}; lengths in um",
        *turn_hexagonal_axes(euler, phase[phase != 0], laue),
    ]
    return Scan(coordinates, 1e-6, phase, 0, euler, "oxford", phases, tuple(notes))


def read_edax(path: Path, options: ReadOptions) -> Scan:
    with open_hdf5(path) as file:
        group, notes = _choose_scan(file, options.array)
        data, header = _subgroup(group, "Data"), _subgroup(group, "Header")
        count = _required(data, "Phi1").size
        angles = np.column_stack([_per_point(data, key, count) for key in ("Phi1", "Phi", "Phi2")])
        x, y = (_per_point(data, f"{axis} Position", count) for axis in "XY")
        if (nodes := _edax_nodes_if_misplaced(x, y, header)) is not None:
            x, y, _ = nodes.T
            notes.append("warning: its points share positions, so its header's grid places them")
        phase = whole_numbers(_per_point(data, "Phase", count), "Phase").astype(np.int32)
        declared = _phase_groups(header, "Phase")
        phases = {n: Phase(str(_value(g, "MaterialName") or "")) for n, g in declared.items()}
        quality = _quality(data, count)
        frames = members(header, h5py.Group).get("Coordinate System")
        setting = None if frames is None else _value(frames, "ID")
    void = -1 if 0 in phases else 0
    if len(phases) <= 1 and phase.max() <= 0:
        # A map of a single phase has 0 for every indexed point.
        phase[phase == 0] = next(iter(phases), 1)
    placed = (x != _NO_POSITION) & (y != _NO_POSITION)
    if not placed.any():
        raise InputError(f"none of its points has a position: {DAMAGED}")
    phase[find_unindexed(angles, quality) | (phase < 0) | ~placed] = void
    _check_declared(phase, phases)
    euler = to_degrees(angles[phase != void], "rad", options.angle_unit)
    notes.append(
        f"orientations are Bunge angles in {unit_name('rad', options.angle_unit)}, with x along a; "
        "lengths in um"
    )
    frame = cast(EulerFrame, f"edax{setting if setting in (1, 2, 3, 4) else 2:.0f}")
    coordinates = np.column_stack([x, y, np.zeros(count)])[placed]
    return Scan(coordinates, 1e-6, phase[placed], void, euler, frame, phases, tuple(notes))


def _choose_scan(file: h5py.File, wanted: str | None) -> tuple[h5py.Group, list[str]]:
    """The group of the scan that the key `array` names, or of the only one, and log lines."""
    scans = {group.name.strip("/"): group for group in scan_groups(file)}
    processed = {
        other.name.strip("/"): other
        for group in scans.values()
        if (other := members(group.parent, h5py.Group).get("Data Processing")) is not None
        and "Data/Euler" in other
    }
    if wanted is None:
        found = list(scans.values())
    else:
        part = f"/{wanted.strip('/').lower()}/"
        found = [group for name, group in scans.items() if part in f"/{name.lower()}/"] or [
            group for name, group in processed.items() if part in f"/{name.lower()}/"
        ]
    if len(found) != 1:
        names = [*scans, *processed]
        raise InputError(
            f"say which of its scans to read, as in array: {names[0]}. It has: "
            + ", ".join(names[:12])
        )
    notes = [f"the scan is {found[0].name}"]
    if wanted is None and processed:
        notes.append(
            "warning: these are the data as measured; for the cleaned ones, add "
            f"array: {next(iter(processed))}"
        )
    return found[0], notes


def _oxford_coordinates(data: h5py.Group, header: h5py.Group, count: int) -> np.ndarray:
    """The (count, 3) coordinates in um. X and Y are optional, and NaN outside the scanned area."""
    # The points of a line scan may run obliquely.
    if _value(header, "Y Cells") != 1 and {"X", "Y"} <= set(members(data, h5py.Dataset)):
        x, y = (_per_point(data, axis, count) for axis in "XY")
        if np.isfinite(x).all() and np.isfinite(y).all():
            return np.column_stack([x, y, np.zeros(count)])
    nodes = _header_nodes(header, ("X Cells", "Y Cells", "X Step", "Y Step"), count)
    if nodes is None:
        raise InputError(f"X Cells, Y Cells and X Step do not fit its {count} points: {DAMAGED}")
    return nodes


def _edax_nodes_if_misplaced(x: np.ndarray, y: np.ndarray, header: h5py.Group) -> np.ndarray | None:
    """The (n, 3) nodes of the header's square grid, if the (n,) positions are only placeholders."""
    places = (x + 1j * y)[x != _NO_POSITION]
    if len(np.unique(places)) == len(places) or _value(header, "Grid Type") != "SqrGrid":
        return None
    return _header_nodes(header, ("nColumns", "nRows", "Step X", "Step Y"), len(x))


def _header_nodes(header: h5py.Group, keys: tuple[str, ...], count: int) -> np.ndarray | None:
    """The (count, 3) nodes of a header's grid, with x varying fastest; None if it has no such grid.

    `keys` names the numbers of columns and of rows, and the steps along x and y.
    """
    columns, rows, dx, dy = (float(_value(header, key) or 0) for key in keys)
    if columns * rows != count or not dx:
        return None
    row, column = np.divmod(np.arange(count), int(columns))
    return np.column_stack([column * dx, row * dy, np.zeros(count)])


def _check_declared(phase: np.ndarray, phases: dict[int, Phase]) -> None:
    if phases and not np.isin(phase[phase > 0], list(phases)).all():
        raise InputError(
            f"it declares the phases {sorted(phases)}, but its points have others: {DAMAGED}"
        )


def _subgroup(group: h5py.Group, name: str) -> h5py.Group:
    groups = members(group, h5py.Group)
    if name not in groups:
        raise InputError(f"{group.name} has no group {name}; export the map as .ang or .ctf")
    return groups[name]


def _required(data: h5py.Group, name: str) -> np.ndarray:
    datasets = members(data, h5py.Dataset)
    if name not in datasets:
        raise InputError(f"{data.name} has no {name}; index the scan, and export it again")
    return read_dataset(datasets[name])


def _per_point(data: h5py.Group, name: str, count: int) -> np.ndarray:
    values = _required(data, name).ravel()
    if len(values) != count:
        raise InputError(f"{name} has {len(values)} values for {count} points: {DAMAGED}")
    return values


def _quality(data: h5py.Group, count: int) -> dict[str, np.ndarray]:
    return {
        QUALITY_NAMES[plain_name(name)]: read_dataset(dataset).ravel()
        for name, dataset in members(data, h5py.Dataset).items()
        if plain_name(name) in QUALITY_NAMES and dataset.size == count
    }


def _value(group: h5py.Group, name: str) -> float | str | None:
    """The single value of a header's dataset, or None if there is no such dataset."""
    dataset = members(group, h5py.Dataset).get(name)
    return None if dataset is None or dataset.size != 1 else read_dataset(dataset).item()


def _phase_groups(header: h5py.Group, name: str) -> dict[int, h5py.Group]:
    listing = members(header, h5py.Group).get(name)
    groups = {} if listing is None else members(listing, h5py.Group)
    return {int(number): group for number, group in groups.items() if number.isdecimal()}
