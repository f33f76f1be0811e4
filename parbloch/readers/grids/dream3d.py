"""DREAM.3D files: version 6 (FileVersion 7.0) and NX (8.0).

DREAM.3D calls a voxel a cell, a grain a feature, and a phase an ensemble. Each of the three has a
group of arrays of its own.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from parbloch.errors import InputError
from parbloch.microstructure.grain_map import GrainMap, Phase, renumber
from parbloch.readers.common.checks import (
    DAMAGED,
    check_voxel,
    check_voxel_count,
    format_grid,
    whole_numbers,
)
from parbloch.readers.common.hdf5 import members, open_hdf5, read_dataset
from parbloch.readers.common.options import ReadOptions
from parbloch.readers.common.orientations import to_bunge, to_degrees, unit_name
from parbloch.readers.common.unindexed import QUALITY_NAMES, find_unindexed, is_marker
from parbloch.readers.common.voxel_arrays import oriented_voxels

# The usual names of each array, in order of preference. Letter case, blanks and underscores are
# ignored.
_IDS = ("featureids", "grainids")
_PHASES = ("phases", "phase")
_ORIENTATIONS = ("eulerangles", "avgeulerangles", "avgeuler", "eulers", "quats", "avgquats")
_MASKS = ("mask", "goodvoxels")
_PHASE_NAMES = ("phasename", "phasenames", "materialname", "materialnames")
_MAX_DEPTH = 8
_MAX_GROUPS = 10_000


@dataclass(frozen=True, eq=False)
class _Image:
    """A voxel grid in the file. `cells` is the group of its voxel arrays, inside `container`."""

    container: h5py.Group
    cells: h5py.Group
    grid: tuple[int, ...]
    spacing: np.ndarray


def read(path: Path, options: ReadOptions) -> GrainMap:
    with open_hdf5(path) as file:
        image, ids = _choose_image(_find_images(file), options.array)
        others = [g for g in members(image.container, h5py.Group).values() if g != image.cells]
        ensembles = [g for g in others if _find_dataset(g, ("crystalstructures", *_PHASE_NAMES))]
        features = [group for group in others if group not in ensembles]
        grain_map = _read_grains(image, ids, features, options)
        names = next(
            filter(None, (_find_dataset(group, _PHASE_NAMES) for group in ensembles)), None
        )
        listed = [] if names is None else read_dataset(names).ravel().tolist()
    phases = {number: Phase(str(name)) for number, name in enumerate(listed) if number}
    return replace(grain_map, voxel=check_voxel(image.spacing), void=(0,), phases=phases)


def _find_dataset(group: h5py.Group, names: tuple[str, ...]) -> h5py.Dataset | None:
    """The dataset in `group` that has the earliest of `names`, or None."""
    datasets = members(group, h5py.Dataset)
    plain = {name.lower().replace(" ", "").replace("_", ""): datasets[name] for name in datasets}
    return next((plain[name] for name in names if name in plain), None)


def _find_images(file: h5py.File) -> list[_Image]:
    """Every voxel grid in the file, once for each group of cell arrays that fits it."""
    images = []
    level = [file]
    for _ in range(_MAX_DEPTH):
        level = [child for group in level for child in members(group, h5py.Group).values()]
        if len(level) > _MAX_GROUPS:
            raise InputError(f"it has more than {_MAX_GROUPS} groups; export only the image")
        for group in level:
            geometry = members(group, h5py.Group).get("_SIMPL_GEOMETRY")
            arrays = {} if geometry is None else members(geometry, h5py.Dataset)
            if {"DIMENSIONS", "SPACING"} <= set(arrays):
                counts, spacing = (read_dataset(arrays[key]) for key in ("DIMENSIONS", "SPACING"))
            elif {"_DIMENSIONS", "_SPACING"} <= set(group.attrs):
                counts, spacing = group.attrs["_DIMENSIONS"], group.attrs["_SPACING"]
            else:
                continue
            grid = tuple(int(n) for n in counts.reshape(3))
            check_voxel_count(grid)
            # Single precision stores 0.8 as 0.80000001. Going through the shortest decimal string
            # recovers the value that the user typed.
            spacing = np.array([float(str(step)) for step in spacing.reshape(3)])
            for cells in members(group, h5py.Group).values():
                if any(d.shape[:3] == grid[::-1] for d in members(cells, h5py.Dataset).values()):
                    images.append(_Image(group, cells, grid, spacing))
        level = [group for group in level if not group.name.endswith("/Statistics")]
    return images


def _choose_image(images: list[_Image], array: str | None) -> tuple[_Image, h5py.Dataset | None]:
    """The image to read, and its dataset of grain numbers if it has one.

    `array` is the case's key of that name. It is needed if the file has several images.
    """
    everything = [(i, d) for i in images for d in members(i.cells, h5py.Dataset).values()]
    if not everything:
        raise InputError(
            "it has no image geometry with cell arrays of the same size; export a voxel image"
        )
    if array is not None:
        found = [
            (i, d) for i, d in everything if d.name.lower().endswith(f"/{array.lower().strip('/')}")
        ]
    else:
        found = [
            (image, dataset)
            for image in images
            if (dataset := _find_dataset(image.cells, (*_IDS, *_ORIENTATIONS, *_PHASES)))
            is not None
        ]
    if len(found) != 1:
        listing = ", ".join(dataset.name for _, dataset in (found or everything)[:12])
        raise InputError(
            f"{len(found)} arrays could hold its grains; name one with the key array: {listing}"
        )
    image, dataset = found[0]
    is_ids = dataset not in (
        _find_dataset(image.cells, _ORIENTATIONS),
        _find_dataset(image.cells, _PHASES),
    )
    return image, dataset if is_ids else None


def _cell_array(image: _Image, dataset: h5py.Dataset, widths: tuple[int, ...]) -> np.ndarray:
    """A cell array as (nx, ny, nz, components), where `widths` lists the allowed components."""
    shape = (*dataset.shape, 1)[:4]
    if dataset.ndim > 4 or shape[:3] != image.grid[::-1] or shape[3] not in widths:
        raise InputError(
            f"{dataset.name} has the shape {dataset.shape}, which does not fit "
            f"{format_grid(image.grid)} cells of {widths[0]} numbers: {DAMAGED}"
        )
    return read_dataset(dataset).reshape(shape).transpose(2, 1, 0, 3)


def _cell_numbers(image: _Image, dataset: h5py.Dataset) -> np.ndarray:
    return whole_numbers(_cell_array(image, dataset, (1,))[..., 0], dataset.name)


def _feature_array(
    features: list[h5py.Group], names: tuple[str, ...], ids: np.ndarray
) -> tuple[np.ndarray, str] | None:
    """The (n, components) rows of a feature array for the sorted (n,) `ids`, and its name.

    Returns None if no group in `features` has an array with one of `names`. The ids index the array
    directly, because DREAM.3D keeps row 0 as a placeholder.
    """
    found = [dataset for group in features if (dataset := _find_dataset(group, names)) is not None]
    fitting = [dataset for dataset in found if ids[0] >= 0 and len(dataset) > ids[-1]]
    if not found:
        return None
    if len(fitting) != 1:
        raise InputError(
            f"not exactly one of {', '.join(dataset.name for dataset in found)} has a row for each "
            "feature; copy the right one to the cells in DREAM.3D"
        )
    values = read_dataset(fitting[0])
    return values.reshape(len(values), -1)[ids], fitting[0].name


def _read_grains(
    image: _Image, ids: h5py.Dataset | None, features: list[h5py.Group], options: ReadOptions
) -> GrainMap:
    """The grains of an image, with phases and orientations from its cells or else its features."""
    cell_phases, cell_angles = (
        _find_dataset(image.cells, _PHASES),
        _find_dataset(image.cells, _ORIENTATIONS),
    )
    mask = _find_dataset(image.cells, _MASKS)
    if ids is not None:
        used, grain = renumber(_cell_numbers(image, ids))
        used = np.maximum(used, 0)  # a negative number marks a cell that no feature has claimed
        notes = [f"grains are {ids.name}, and 0 is void"]
    else:
        good = np.ones(image.grid, dtype=bool) if mask is None else _cell_numbers(image, mask) != 0
        (used, grain), features = renumber(good.view(np.uint8)), []
        notes = [f"{image.cells.name} has no FeatureIds; phase 0 and masked cells are void"]

    grains_are_phases = False
    if cell_phases is not None:
        phase = np.where((used != 0)[grain], np.maximum(_cell_numbers(image, cell_phases), 0), 0)
    elif found := _feature_array(features, _PHASES, used):
        phase = np.where(used != 0, whole_numbers(found[0][:, 0], found[1]), 0)[grain]
    else:
        phase, grains_are_phases = used.astype(np.int32)[grain], True
        notes.append("it has no Phases, so each feature is its own phase")
    # The cells of one feature may have different phases, above all those of feature 0, which
    # collects the bad cells. So each pair of a feature and a phase becomes a grain.
    if cell_phases is not None:
        phases, phase_index = renumber(phase)
        pairs, grain = renumber(grain.astype(np.int64) * len(phases) + phase_index)
        used, table = used[pairs // len(phases)], phases[pairs % len(phases)]
    else:
        table = np.empty(len(used), dtype=np.int64)
        table[grain] = phase

    if cell_angles is not None:
        angles, source = _cell_array(image, cell_angles, (3, 4)), cell_angles.name
        failed = _failed_cells(image, angles, cleaned=ids is not None)
        if (failed & (phase != 0)).any():
            phase[failed], grain = 0, grain.astype(np.int32)
            grain[failed] = len(used)
        angles[phase == 0] = 0
        grain_map = oriented_voxels(grain, phase, angles)
    elif found := _feature_array(features, _ORIENTATIONS, used):
        grain_map, source = GrainMap(grain, table, found[0]), found[1]
    else:
        grain_map, source = GrainMap(grain, table), ""
    if mask is not None and (kept := np.count_nonzero(phase[_cell_numbers(image, mask) == 0])):
        notes.append(
            f"warning: {kept} cells are masked by {mask.name} but belong to features, as after "
            "filling bad data, and are kept"
        )
    grain_map = replace(grain_map, grains_are_phases=grains_are_phases).noted(*notes)
    if not source:
        return grain_map.noted("the file has no orientations")
    return _with_bunge_angles(grain_map, source, options)


def _failed_cells(image: _Image, angles: np.ndarray, cleaned: bool) -> np.ndarray:
    """The (nx, ny, nz) mask of the cells whose (nx, ny, nz, m) orientations were not measured.

    A map that DREAM.3D has imported may have phase 1 even at its unindexed points, but it keeps the
    scan's measures of quality. In a map that may have been `cleaned`, a bad cell counts as repaired
    if it has been given the very orientation of a good one.
    """
    quality = {
        kind: _cell_array(image, dataset, (1,))[..., 0]
        for name, kind in QUALITY_NAMES.items()
        if (dataset := _find_dataset(image.cells, (name,))) is not None
        and dataset.size == angles[..., 0].size
    }
    # The vector part of a quaternion is zero exactly where the Euler angles are.
    failed = find_unindexed(angles[..., :3], quality) | is_marker(angles)
    if cleaned and failed.any():
        parts = np.moveaxis(angles, -1, 0)
        failed[failed] = ~np.all([np.isin(part[failed], part[~failed]) for part in parts], axis=0)
    return failed


def _with_bunge_angles(grain_map: GrainMap, source: str, options: ReadOptions) -> GrainMap:
    """Convert `euler` from the file's angles or quaternions to Bunge angles in degrees."""
    values = np.asarray(grain_map.euler, dtype=float)
    if values.shape[1] not in (3, 4):
        raise InputError(f"{source} has {values.shape[1]} components, not 3 or 4: {DAMAGED}")
    phase = np.where(is_marker(values), 0, grain_map.phase)
    euler = np.zeros((len(values), 3))
    if values.shape[1] == 3:
        euler[phase != 0] = to_degrees(values[phase != 0], "rad", options.angle_unit)
        meaning = f"Bunge angles in {unit_name('rad', options.angle_unit)}"
    else:
        quaternions = np.roll(values[phase != 0], 1, axis=1)
        euler[phase != 0] = to_bunge(quaternions, "quaternion", inverse=True)
        meaning = "quaternions with the scalar last, conjugated"
    return replace(grain_map, phase=phase, euler=euler).noted(
        f"orientations are {source}: {meaning}"
    )
