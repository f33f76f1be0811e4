"""Running the readers of the VTK library, and turning their arrays into grain maps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from parbloch.errors import InputError
from parbloch.microstructure.grain_map import GrainMap
from parbloch.readers.common.checks import (
    DAMAGED,
    check_voxel,
    check_voxel_count,
    import_extra,
    x_fastest,
)
from parbloch.readers.common.voxel_arrays import label_image

# The usual names of the array of labels, in order of preference.
_LABEL_ARRAYS = ("material", "grain", "materialid", "featureids", "grainids", "grainid", "labels")
# Resampling a mesh to an image adds these arrays. The first is 0 at points outside the mesh.
VALID_MASK = "vtkValidPointMask"
_ADDED_BY_VTK = (VALID_MASK, "vtkGhostType")


def vtk_module(name: str) -> Any:
    return import_extra(f"vtkmodules.{name}", "vtk")


def run_reader(reader: Any) -> Any:
    """Run a VTK reader and return its output, refusing the file if VTK reports any problem.

    VTK raises no exceptions. It prints a message and leaves its arrays partly filled, so its
    messages are captured here.
    """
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
        # The message's first line is a place in VTK's source code. The second has the address of an
        # object and then the text that we want.
        detail = (*text.strip().split("\n"), "")[1].split("): ")[-1]
        raise InputError(f"VTK reports {detail[:100]!a}: {DAMAGED}")
    return reader.GetOutput()


def to_numpy(array: Any) -> np.ndarray:
    if array is None or array.GetDataTypeAsString() == "bit":
        raise InputError("its array is missing or holds single bits; save the labels as integers")
    return vtk_module("util.numpy_support").vtk_to_numpy(array)


def choose_array(names: Sequence[str], wanted: str | None) -> int:
    """The index in `names` of the array of labels: the `wanted` one, a usual or the only one."""
    lower = [name.lower() for name in names]
    for name in _LABEL_ARRAYS if wanted is None else [wanted.lower()]:
        if name in lower:
            return lower.index(name)
    own = [name for name in names if name not in _ADDED_BY_VTK]
    if len(own) == 1 and wanted is None:
        return names.index(own[0])
    if not names:
        raise InputError(f"it has no array with one number per voxel: {DAMAGED}")
    raise InputError(f"say which array holds the labels, with array: one of {', '.join(names)}")


def without_invalid(image: GrainMap, valid: np.ndarray) -> GrainMap:
    """The image with void where the flat array VALID_MASK, with x varying fastest, is 0."""
    if valid.shape != (image.grain.size,):
        raise InputError(f"{VALID_MASK} does not have one value for each voxel: {DAMAGED}")
    return image.with_void(x_fastest(valid == 0, image.grid))


def voxel_grid(points: Sequence[int], on_cells: bool) -> list[int]:
    """The number of voxels along each axis, from VTK's number of points along it.

    Data `on_cells` lie between the points, so there is one voxel fewer than there are points.
    """
    grid = [n - 1 if on_cells and n > 1 else n for n in points]
    check_voxel_count(grid)
    return grid


def vtk_image(
    values: np.ndarray, name: str, points: Sequence[int], on_cells: bool, voxel: np.ndarray
) -> GrainMap:
    """A grain map from a flat array of labels on VTK's cells or points, with x varying fastest.

    `points` is the number of points along each axis. `voxel` is (3, 3), with an edge vector in each
    row, in the file's length unit.
    """
    grid = voxel_grid(points, on_cells)
    if values.shape != (check_voxel_count(grid),):
        raise InputError(
            f"{name} has {values.size} values for {check_voxel_count(grid)} voxels: {DAMAGED}"
        )
    image = label_image(x_fastest(values, grid), f"the array {name}")
    # An axis with a single point often has a spacing of 0. Give it the largest of the others.
    lengths = np.abs(voxel).max(axis=1)
    flat = (np.array(points) == 1) & (lengths == 0)
    voxel = np.where(flat[:, None], lengths.max() * np.eye(3), voxel)
    dimension = 3 if points[2] > 1 else 2 if points[1] > 1 else 1
    return replace(image, voxel=check_voxel(voxel), dimension=dimension).noted(
        f"labels are the cell array {name}"
        if on_cells
        else f"labels are the point array {name}, with one voxel for each point"
    )
