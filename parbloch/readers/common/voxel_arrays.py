"""Grain maps from arrays with a value for each voxel."""

from dataclasses import replace

import numpy as np

from parbloch.errors import InputError
from parbloch.microstructure.grain_map import GrainMap, Phase, index_type, renumber
from parbloch.readers.common.checks import as_three_axes, whole_numbers

ROWS_AND_COLUMNS = "x is the column, y the row counted from the top, and z the page"
_MAX_NAMED_COLOURS = 2**16


def label_image(labels: np.ndarray, what: str) -> GrainMap:
    """A grain map in which each distinct label is one grain and also one phase.

    `labels` is indexed [x], [x, y] or [x, y, z]. `what` names the array in messages.
    """
    values, grain = renumber(whole_numbers(as_three_axes(labels, what), what))
    return GrainMap(grain, values, dimension=labels.ndim, grains_are_phases=True, is_image=True)


def colour_image(pixels: np.ndarray) -> GrainMap:
    """A grain map in which each distinct colour is one grain and also one phase.

    `pixels` is (nx, ny, channels) or (nx, ny, nz, channels) bytes. The channels are grey and alpha,
    RGB, or RGB and alpha.
    """
    channels = pixels.shape[-1]
    if pixels.dtype != np.uint8 or channels not in (2, 3, 4):
        raise InputError(f"it has {channels} channels of {pixels.dtype}; save one label per voxel")
    if channels != 3 and np.ptp(pixels[..., -1]):
        raise InputError("parts of it are transparent; paint them in a colour of their own")
    if channels == 2 or (pixels[..., :2] == pixels[..., 1:3]).all():
        return label_image(pixels[..., 0], "the image")
    red, green, blue = (pixels[..., i].astype(np.int32) for i in range(3))
    image = label_image(red << 16 | green << 8 | blue, "the image")
    names = {value: Phase(f"#{value:06x}") for value in image.phase[:_MAX_NAMED_COLOURS].tolist()}
    return replace(image, phases=names).noted("labels are its colours, named as in '#ff8000'")


def oriented_voxels(grain: np.ndarray, phase: np.ndarray, angles: np.ndarray) -> GrainMap:
    """A grain map from (nx, ny, nz) grain and phase numbers and (nx, ny, nz, m) orientations.

    The file's grains are kept if each has a single phase and orientation. Otherwise every voxel
    becomes a grain of its own. The result's `euler` holds the m numbers of each grain unchanged, so
    the caller must convert them if they are not Bunge angles in degrees.
    """
    values, index = renumber(grain)
    phases = np.empty(len(values), dtype=np.int64)
    table = np.empty((len(values), angles.shape[-1]), dtype=angles.dtype)
    phases[index], table[index] = phase, angles
    # Compare one layer at a time, so that no second copy of all the angles is needed.
    if all(
        np.array_equal(phases[index[..., k]], phase[..., k])
        and np.array_equal(table[index[..., k]], angles[:, :, k], equal_nan=True)
        for k in range(index.shape[2])
    ):
        return GrainMap(index, phases, table)
    index = np.arange(grain.size, dtype=index_type(grain.size)).reshape(grain.shape)
    return GrainMap(index, phase.astype(np.int64).ravel(), angles.reshape(grain.size, -1)).noted(
        "each voxel has its own orientation, and counts as a grain"
    )
