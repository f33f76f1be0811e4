"""The native voxel file, as .npz or .h5, and single arrays of other files of these types."""

import difflib
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from parbloch.errors import InputError
from parbloch.materials.tensors import check_stiffness
from parbloch.microstructure.grain_map import GrainMap, Phase
from parbloch.readers.common.checks import (
    DAMAGED,
    check_stored,
    check_voxel,
    library_errors,
    whole_numbers,
)
from parbloch.readers.common.hdf5 import members, numeric_datasets, open_hdf5, read_dataset
from parbloch.readers.common.options import AngleUnit, ReadOptions
from parbloch.readers.common.orientations import to_degrees, unit_name
from parbloch.readers.common.phase_keys import short_list
from parbloch.readers.common.unindexed import is_marker
from parbloch.readers.common.voxel_arrays import label_image
from parbloch.readers.images.named_array import choose_name, labels_along
from parbloch.readers.images.npy import read_array, read_header
from parbloch.support.text import file_size

if TYPE_CHECKING:
    import h5py

FORMAT_VERSION = 1
ARRAYS = (
    "grain",
    "phase",
    "euler",
    "size",
    "lattice",
    "phase_name",
    "phase_stiffness",
    "phase_density",
    "format_version",
)


def read_npz(path: Path, options: ReadOptions) -> GrainMap:
    with library_errors("an .npz archive"), zipfile.ZipFile(path) as archive:
        entries = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
        for entry in entries.values():
            # A zip archive stores each name twice, and opening an entry compares the two. Without
            # this, an array with a damaged name would be ignored silently.
            archive.open(entry).close()
        if any(entry.comment for entry in entries.values()):
            raise InputError(f"its list of arrays is garbled: {DAMAGED}")
        if not any(entry.filename.endswith(".npy") for entry in entries.values()):
            raise InputError(
                f"it is a zip archive of other files ({short_list(entries) or 'none'}); "
                "unpack it, and give the path of one"
            )
        for name, entry in entries.items():
            check_stored(name, entry.file_size, file_size(path))

        def load(name: str) -> np.ndarray:
            with archive.open(entries[name]) as file:
                array = read_array(file, entries[name].file_size, name)
                # zipfile checks an entry's checksum only when it is read to the end.
                if file.read(1):
                    raise InputError(f"{name} is longer than its header says: {DAMAGED}")
            return array

        if not is_native(entries, options):
            shapes = {}
            for name, entry in entries.items():
                with archive.open(entry) as file:
                    shapes[name] = read_header(file)[0] if entry.filename != name else ()
            name = choose_name(shapes, options.array)
            return labels_along(load(name), f"the array {name}", options.axes)
        names, notes = match_names(entries)
        arrays = {key: load(name) for key, name in names.items()}
    return from_arrays(arrays, options).noted(*notes)


def read_h5(path: Path, options: ReadOptions) -> GrainMap:
    import h5py

    with open_hdf5(path) as file:
        datasets = members(file, h5py.Dataset)
        if not is_native(datasets, options):
            datasets = numeric_datasets(file)
            name = choose_name({key: data.shape for key, data in datasets.items()}, options.array)
            axes = options.axes or _stated_axes(datasets[name])
            return labels_along(read_dataset(datasets[name]), f"the array {name}", axes)
        names, notes = match_names(datasets)
        links = [name for name in file if name.lower() in ARRAYS and name not in datasets]
        if links:
            raise InputError(f"{links[0]} is a link or a group; save it as a dataset in this file")
        arrays = {key: read_dataset(datasets[name]) for key, name in names.items()}
    return from_arrays(arrays, options).noted(*notes)


def is_native(names: Iterable[str], options: ReadOptions) -> bool:
    """Whether a file with these arrays is read as a native file, and not for one array alone."""
    wanted = (options.array or "grain").strip("/").lower()
    native = wanted == "grain" and "grain" in map(str.lower, names)
    if native and options.axes is not None:
        raise InputError("the array grain of a native file is indexed [x, y, z]; remove axes")
    return native


def _stated_axes(dataset: "h5py.Dataset") -> str | None:
    """The order of a dataset's axes, if it states it in an attribute as the solver FANS does."""
    order = np.ravel(dataset.attrs.get("permute_order", "")).astype(str).tolist()
    axes = "".join(order).lower()
    return axes if sorted(axes) == list("xyz") and dataset.ndim >= 3 else None


def from_arrays(arrays: Mapping[str, np.ndarray], options: ReadOptions) -> GrainMap:
    """The grain map that arrays with the names in `ARRAYS` describe."""
    if "format_version" in arrays and arrays["format_version"].ravel().tolist() != [FORMAT_VERSION]:
        raise InputError("it has another format_version; read it with a newer parbloch")
    grain_map = replace(label_image(arrays["grain"], "grain"), is_image=False)
    used = grain_map.phase
    if used[0] < 0:
        raise InputError(f"grain holds {used[0]}; number the grains from 0")
    rows = {key: len(np.atleast_1d(arrays[key])) for key in ("phase", "euler") if key in arrays}
    for key, count in rows.items():
        if count <= used[-1] or count != max(rows.values()):
            raise InputError(
                f"grain runs from {used[0]} to {used[-1]} but {key} has {count} rows; "
                "phase and euler need one row for each grain, counted from 0"
            )
    if "phase" in arrays:
        phase = (
            arrays["phase"].reshape(-1) if arrays["phase"].shape[1:] == (1,) else arrays["phase"]
        )
        phase = whole_numbers(_check_numeric(phase, "phase", (rows["phase"],)), "phase")
        grain_map = replace(grain_map, phase=phase[used].astype(np.int64), grains_are_phases=False)
    if "euler" in arrays:
        # Only parbloch's export writes format_version. Its angles are known to be degrees, even if
        # they are small enough to look like radians.
        unit: AngleUnit | None = "deg" if "format_version" in arrays else None
        unit = options.angle_unit or unit
        angles = _check_numeric(arrays["euler"], "euler", (rows["euler"], 3))[used]
        unindexed = is_marker(angles) & ("format_version" not in arrays)
        euler = to_degrees(np.where(unindexed[:, None], 0, angles), "deg", unit)
        grain_map = replace(grain_map, euler=euler).noted(
            f"orientations are Bunge angles in {unit_name('deg', unit)}"
        )
        if unindexed.any():
            grain_map = grain_map.with_void(unindexed[grain_map.grain])
    return replace(_with_size(grain_map, arrays), phases=_stored_phases(arrays))


def match_names(found: Iterable[str]) -> tuple[dict[str, str], list[str]]:
    """Map each name of ARRAYS that the file has to its spelling there, and note the other arrays.

    A name that looks like a misspelling of phase or euler is refused, since ignoring that array
    would silently give another microstructure.
    """
    found = list(found)
    names = {name.lower(): name for name in found if name.lower() in ARRAYS}
    others = [name for name in found if name not in names.values()]
    for name in others:
        for key in {"phase", "euler"} - set(names):
            if name.lower() == f"{key}_angles" or difflib.get_close_matches(
                name.lower(), [key], cutoff=0.8
            ):
                raise InputError(f"it has an array called {name} but no {key}; rename it to {key}")
    return names, [f"arrays not read: {', '.join(others[:12])}"] if others else []


def _check_numeric(array: np.ndarray, name: str, shape: tuple[int, ...]) -> np.ndarray:
    if array.shape != shape or array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} has the shape {array.shape} and the type {array.dtype}; "
            f"save it as numbers with the shape {shape}"
        )
    return array


def _with_size(grain_map: GrainMap, arrays: Mapping[str, np.ndarray]) -> GrainMap:
    """The map with its voxel size in metres, if the file has the array lattice or size."""
    n = grain_map.dimension
    if "lattice" in arrays:
        vectors = _check_numeric(arrays["lattice"], "lattice", (n, n))
    elif "size" in arrays:
        vectors = np.diag(_check_numeric(np.atleast_1d(arrays["size"]), "size", (n,)))
        if not (np.diag(vectors) > 0).all():
            raise InputError("size must be positive: the edges of the cell, in metres")
    else:
        return grain_map
    edges = vectors / np.array(grain_map.grid[:n])[:, None]
    voxel = np.diag(np.full(3, np.abs(edges[0]).max()))
    voxel[:n, :n] = edges
    return replace(grain_map, voxel=check_voxel(voxel), unit=1.0)


def _stored_phases(arrays: Mapping[str, np.ndarray]) -> dict[int, Phase]:
    """The materials stored in the file, by phase number; empty if it stores none."""
    keys = ("phase_name", "phase_stiffness", "phase_density")
    if not any(key in arrays for key in keys):
        return {}
    if not all(key in arrays for key in keys):
        raise InputError(f"{', '.join(keys)} go together; save all three or none")
    names = [
        name.decode(errors="replace") if isinstance(name, bytes) else name
        for name in arrays["phase_name"].ravel().tolist()
    ]
    stiffness = _check_numeric(arrays["phase_stiffness"], "phase_stiffness", (len(names), 6, 6))
    density = _check_numeric(arrays["phase_density"], "phase_density", (len(names),))
    if not (np.isfinite(density) & (density > 0)).all():
        raise InputError("phase_density must be positive, in kg/m^3")
    return {
        row: Phase(str(name), check_stiffness(stiffness[row], str(name)), float(density[row]))
        for row, name in enumerate(names)
    }
