"""NumPy's .npy files. Pickled objects are refused, since loading them could run code."""

import math
from pathlib import Path
from typing import IO

import numpy as np

from parbloch.errors import InputError
from parbloch.microstructure.grain_map import GrainMap
from parbloch.readers.common.checks import check_stored, check_voxel_count, library_errors
from parbloch.readers.common.options import ReadOptions
from parbloch.readers.images.named_array import labels_along
from parbloch.support.text import file_size


def read(path: Path, options: ReadOptions) -> GrainMap:
    with library_errors("a NumPy array"), open(path, "rb") as file:
        labels = read_array(file, file_size(path), "the array")
    return labels_along(labels, "the array", options.axes)


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and type of the .npy data at the start of a stream."""
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    return shape, dtype


def read_array(file: IO[bytes], size: int, what: str) -> np.ndarray:
    """Read .npy data from a seekable stream of `size` bytes, checking its header first."""
    shape, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(
            f"{what} holds pickled Python objects, which could run code; save plain numbers"
        )
    if shape:
        check_voxel_count(shape[:3])
    check_stored(what, math.prod(shape) * dtype.itemsize, size - file.tell(), compressed=False)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)
