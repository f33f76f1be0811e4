"""Running VTK's readers, whose errors are only messages, and taking images from them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from parbloch.errors import InputError
from parbloch.microstructure.grain_map import GrainMap
from parbloch.readers.common.checks import (
    DAMAGED,
    check_grid,
    check_voxel,
    import_extra,
    x_fastest,
)
from parbloch.readers.common.voxel_arrays import label_image

# Usual names of the array of labels, best first.
_LABEL_ARRAYS = ("material", "grain", "materialid", "featureids", "grainids", "grainid", "labels")


def vtk_module(name: str) -> Any:
    return import_extra(f"vtkmodules.{name}", "vtk")


def run(reader: Any) -> Any:
    """The reader's output, unless it has complained: it then leaves arrays part filled."""
    core = vtk_module("vtkCommonCore")
    vtk_module("vtkCommonDataModel")
    window, previous = core.vtkStringOutputWindow(), core.vtkOutputWindow.GetInstance()
    verbosity = core.vtkLogger.GetCurrentVerbosityCutoff()
    displayed = core.vtkObject.GetGlobalWarningDisplay()
    core.vtkOutputWindow.SetInstance(window)
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    core.vtkObject.SetGlobalWarningDisplay(1)
    try:
        reader.Update()
    finally:
        core.vtkObject.SetGlobalWarningDisplay(displayed)
        core.vtkLogger.SetStderrVerbosity(verbosity)
        core.vtkOutputWindow.SetInstance(previous)
    if complaint := window.GetOutput():
        text = complaint.decode(errors="replace") if isinstance(complaint, bytes) else complaint
        # The first line gives a place in VTK's source, and the second starts with an address.
        detail = (*text.strip().split("\n"), "")[1].split("): ")[-1]
        raise InputError(f"VTK reports {detail[:100]!a}: {DAMAGED}")
    return reader.GetOutput()


def to_numpy(array: Any) -> np.ndarray:
    if array is None or array.GetDataTypeAsString() == "bit":
        raise InputError("its array is missing or holds single bits; save the labels as integers")
    return vtk_module("util.numpy_support").vtk_to_numpy(array)


def choose_array(names: Sequence[str], wanted: str | None) -> int:
    """Which of the one-component arrays holds the labels."""
    lower = [name.lower() for name in names]
    for name in _LABEL_ARRAYS if wanted is None else [wanted.lower()]:
        if name in lower:
            return lower.index(name)
    if len(names) == 1 and wanted is None:
        return 0
    if not names:
        raise InputError(f"it has no array with one number per voxel: {DAMAGED}")
    raise InputError(f"say which array holds the labels, with array: one of {', '.join(names)}")


def voxel_grid(points: Sequence[int], on_cells: bool) -> list[int]:
    """Voxels along each axis, from the counts of points."""
    grid = [n - 1 if on_cells and n > 1 else n for n in points]
    check_grid(grid)
    return grid


def vtk_image(
    values: np.ndarray, name: str, points: Sequence[int], on_cells: bool, voxel: np.ndarray
) -> GrainMap:
    """A label image from an array on cells or points; `voxel` is (3, 3), an edge in each row."""
    grid = voxel_grid(points, on_cells)
    if values.shape != (check_grid(grid),):
        raise InputError(
            f"{name} has {values.size} values for {check_grid(grid)} voxels: {DAMAGED}"
        )
    image = label_image(x_fastest(values, grid), f"the array {name}")
    # A flat axis often has no spacing.
    lengths = np.abs(voxel).max(axis=1)
    flat = (np.array(points) == 1) & (lengths == 0)
    voxel = np.where(flat[:, None], lengths.max() * np.eye(3), voxel)
    dimension = 3 if points[2] > 1 else 2 if points[1] > 1 else 1
    return replace(image, voxel=check_voxel(voxel), dimension=dimension).noted(
        f"labels are the cell array {name}"
        if on_cells
        else f"labels are the point array {name}, with one voxel for each point"
    )
