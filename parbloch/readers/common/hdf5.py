"""Reading HDF5 datasets, with checks that their data are complete and in the file itself."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from parbloch.errors import InputError
from parbloch.readers.common.checks import (
    DAMAGED,
    check_stored,
    check_voxel_count,
    library_errors,
)

if TYPE_CHECKING:
    import h5py


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    import h5py

    # The file systems of clusters often do not support file locks, and reading does not need one.
    with library_errors("HDF5"), h5py.File(path, "r", locking=False) as file:
        yield file


def members(group: h5py.Group, kind: type) -> dict[str, h5py.Group | h5py.Dataset]:
    """The members of `group` that are of the type `kind` (h5py.Group or h5py.Dataset), by name.

    Soft and external links are left out, since they may lead to other files.
    """
    import h5py

    names = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
    return {name: group[name] for name in names if isinstance(group[name], kind)}


def read_dataset(dataset: h5py.Dataset) -> np.ndarray:
    """A dataset's values, if the file itself holds them all; strings come back as `str`."""
    import h5py

    what = f"the dataset {dataset.name}"
    if dataset.is_virtual or dataset.external:
        raise InputError(f"{what} is stored in other files; save it in this one")
    if dataset.shape:
        check_voxel_count(dataset.shape[:3])
    stored = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
    if stored == 0:
        # HDF5 would silently return zeros for a dataset that was created but never filled.
        raise InputError(f"{what} was never written: {DAMAGED}")
    check_stored(what, dataset.nbytes, stored, compressed=dataset.chunks is not None)
    if h5py.check_string_dtype(dataset.dtype):
        return np.asarray(dataset.asstr("utf-8", errors="replace")[()], dtype=str)
    if dataset.dtype.kind not in "biuf":
        raise InputError(f"{what} has the type {dataset.dtype}; save it as numbers")
    return np.asarray(dataset[()])
