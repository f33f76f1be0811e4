"""VTK images (.vti): DAMASK grids, our own exports, and plain labels."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from parbloch.errors import InputError
from parbloch.microstructure.grain_map import GrainMap
from parbloch.readers.common.checks import DAMAGED, library_errors, whole_numbers, x_fastest
from parbloch.readers.common.options import ReadOptions
from parbloch.readers.grids import native
from parbloch.readers.vtk import damask
from parbloch.readers.vtk.library import (
    VALID_MASK,
    choose_array,
    voxel_grid,
    vtk_image,
    without_invalid,
)
from parbloch.readers.vtk.vti_container import ImageFile, open_image

_EXPORTED_FIELDS = (
    "format_version",
    "dimension",
    "phase",
    "phase_name",
    "phase_stiffness",
    "phase_density",
)


def read(path: Path, options: ReadOptions) -> GrainMap:
    image = open_image(path)
    if {"format_version", "phase_stiffness"} & set(
        image.array_elements("FieldData")
    ) and options == ReadOptions():
        return _read_exported_cell(image)
    arrays = [
        (name, group)
        for group in ("CellData", "PointData")
        for name, array in image.array_elements(group).items()
        if array.get("NumberOfComponents", "1") == "1"
    ]
    name, group = arrays[choose_array([name for name, _ in arrays], options.array)]
    has_mask = (VALID_MASK, group) in arrays and name != VALID_MASK
    labels = vtk_image(
        image.read(group, name), name, image.points, group == "CellData", image.voxel
    )
    if name.lower() == "material" or options.material_file is not None:
        labels = _as_damask_grid(labels, path, options)
    return without_invalid(labels, image.read(group, VALID_MASK)) if has_mask else labels


def _as_damask_grid(labels: GrainMap, path: Path, options: ReadOptions) -> GrainMap:
    labels = replace(labels, unit=1.0).noted("it is a DAMASK grid, with lengths in metres")
    material_file = options.material_file or next(iter(side_files(path)), None)
    if material_file is not None:
        return damask.with_materials(labels, material_file)
    message = "no material.yaml lies beside it; name DAMASK's material file with material_file"
    return replace(labels, missing_file_message=message).noted(
        "no material.yaml lies beside it, so it has no orientations"
    )


def side_files(path: Path) -> list[Path]:
    """DAMASK's material file, if one lies beside `path`."""
    try:
        beside = sorted(path.parent.iterdir(), reverse=True)
    except OSError:
        return []
    found = [other for other in beside if other.name.lower() in ("material.yaml", "material.yml")]
    return sorted(found, key=lambda other: other.name != "material.yaml")[:1]


def _read_exported_cell(image: ImageFile) -> GrainMap:
    """Read a .vti that parbloch exported.

    It holds the arrays of a native file: `grain` as cell data, and the others as field data.
    """
    names = set(image.array_elements("FieldData"))
    if not set(_EXPORTED_FIELDS) <= names or names - {*_EXPORTED_FIELDS, "euler", "TimeValue"}:
        raise InputError(f"its field data are not those of an exported cell: {DAMAGED}")
    arrays = {name: image.read("FieldData", name) for name in names}
    with library_errors("an exported cell"):
        grid = voxel_grid(image.points, on_cells=True)
        n = int(arrays["dimension"][0])
        arrays["lattice"] = (image.voxel * np.array(grid)[:, None])[:n, :n]
        arrays["grain"] = x_fastest(image.read("CellData", "grain"), grid).reshape(grid[:n])
        arrays["phase_stiffness"] = arrays["phase_stiffness"].reshape(-1, 6, 6)
        text = whole_numbers(arrays["phase_name"], "phase_name").astype(np.uint8).tobytes()
        arrays["phase_name"] = np.array(text.decode().split("\n")[:-1])
    return native.from_arrays(arrays, ReadOptions()).noted("it is an exported cell")
