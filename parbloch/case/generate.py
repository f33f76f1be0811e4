"""Builds homogeneous cells, layers and inclusions from their case sections."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from parbloch.case.base import BadKey
from parbloch.case.limits import MAX_IMAGES
from parbloch.case.sections.microstructure_section import (
    HomogeneousSection,
    Inclusion,
    InclusionsSection,
    Layer,
    LayersSection,
    Matrix,
)
from parbloch.geometry.cell import Cell
from parbloch.materials.material import Material
from parbloch.microstructure.inclusions import composite as inclusions
from parbloch.microstructure.layers import Layers
from parbloch.microstructure.shapes.basic import Ball, Cuboid, Shape
from parbloch.microstructure.voxels import Grains, Microstructure

# Finds a material, the case's own or a built-in one, by its name.
MaterialOf = Callable[[str], Material]

_SUM_TOLERANCE = 1e-5  # enough for thirds written with six digits
_ROUNDING = 1e-9  # relative allowance, so that a value exactly at a limit counts as within it
_MAX_UNRESOLVED = 0.05  # the part of the cell that inclusions thinner than a voxel may fill
_MAX_LOGGED = 8  # the number of inclusions that the log describes one by one


def homogeneous(section: HomogeneousSection, cell: Cell, material_of: MaterialOf) -> Layers:
    grains = _grains_of_parts([section], material_of)
    return Layers(cell, grains, np.ones(1), notes=[f"homogeneous {grains.materials[0].name}"])


def layers(section: LayersSection, cell: Cell, material_of: MaterialOf) -> Layers:
    axis = "xyz".index(section.axis)
    if axis >= cell.dimension:
        raise BadKey("axis", f"a {cell.dimension}D cell has no {section.axis} axis. Use x.")
    period = 2 * np.pi / np.linalg.norm(cell.reciprocal[axis])
    fractions = np.array(
        [layer.fraction or (layer.thickness or 0) / period for layer in section.layers]
    )
    if abs(fractions.sum() - 1) > _SUM_TOLERANCE:
        raise BadKey(
            "layers",
            f"the fractions of the layers add up to {fractions.sum():.6g}, not 1. They must fill "
            f"the cell's period of {period:.6g} m; a third can be written 1/3.",
        )
    notes = [f"{len(fractions)} layers along {section.axis}; {_smoothing_note(section.smoothing)}"]
    thin = np.count_nonzero(fractions * cell.grid[axis] < 1 - _ROUNDING)
    if thin and not section.smoothing:
        notes.append(f"warning: {thin} of the layers are thinner than a voxel")
    grains = _grains_of_parts(section.layers, material_of)
    return Layers(cell, grains, fractions, axis, section.smoothing, notes)


def composite(section: InclusionsSection, cell: Cell, material_of: MaterialOf) -> Microstructure:
    if cell.dimension == 1:
        raise BadKey("type", "a bar (a 1D cell) has no room for inclusions. Use type: layers.")
    shapes, centres = [], []
    for index, inclusion in enumerate(section.inclusions):
        try:
            shapes.append(_inclusion_shape(inclusion, cell))
            centres.append(_reduced_centre(inclusion, shapes[-1], cell))
        except BadKey as error:
            raise BadKey(("inclusions", index, *error.keys), str(error)) from None
    grains = _grains_of_parts([section.matrix, *section.inclusions], material_of)
    notes = _describe_inclusions(section, shapes, cell)
    return inclusions.Inclusions(cell, grains, shapes, np.array(centres), section.smoothing, notes)


def _grains_of_parts(
    parts: Sequence[HomogeneousSection | Layer | Matrix | Inclusion], material_of: MaterialOf
) -> Grains:
    """One grain for each layer, matrix or inclusion, with its material and orientation."""
    used = [material_of(part.material) for part in parts]
    materials = list(dict.fromkeys(used))
    euler = np.array([part.euler or (0.0, 0.0, 0.0) for part in parts])
    phase = np.array([materials.index(material) for material in used])
    return Grains(materials, phase, euler if euler.any() else None)


def _smoothing_note(smoothing: bool) -> str:
    if smoothing:
        return "cut voxels are laminates of the materials that they hold"
    return "each voxel has its centre's material"


def _inclusion_shape(inclusion: Inclusion, cell: Cell) -> Shape:
    """The shape of an inclusion, sized in metres by its volume fraction, radius or edges."""
    name = inclusion.shape
    if name == "sphere" and cell.dimension == 2:
        raise BadKey("shape", "a 2D cell holds prisms, not spheres. Use cylinder.")
    axes = 3 if name in ("sphere", "box") and cell.dimension == 3 else 2
    if axes == 2 and inclusions.axis_along(cell, 2) is None:
        raise BadKey("shape", f"a {name} runs along z, so one lattice vector must lie along z too.")
    kind = Ball if inclusion.is_round else Cuboid
    unit = kind(np.array([1.0, 1.0, 1.0 if axes == 3 else np.inf]))
    key = inclusion.one_of("volume_fraction", "radius", "size")
    if inclusion.volume_fraction:
        per_unit = inclusions.volume_fraction(cell, unit)
        most = per_unit * inclusions.clearance(cell, unit) ** axes
        if inclusion.volume_fraction > most * (1 + _ROUNDING):
            raise BadKey(
                key,
                f"one {name} fills at most {np.floor(most * 1e4 + 1e-6) / 1e4:g} of this cell "
                "before it overlaps its own periodic images. Lower the fraction, or give "
                f"{'radius' if inclusion.is_round else 'size'} to allow the overlap.",
            )
        half = unit.half * (inclusion.volume_fraction / per_unit) ** (1 / axes)
    else:
        size = inclusion.size or (2 * (inclusion.radius or 0),)
        if len(size) not in (1, axes):
            raise BadKey(key, f"give one length, or {axes}: one for each axis of this {name}.")
        half = unit.half * np.pad(np.broadcast_to(size, axes), (0, 3 - axes), "edge") / 2
    return _fit_to_cell(kind(half), cell, key)


def _fit_to_cell(shape: Shape, cell: Cell, key: str) -> Shape:
    """Refuse a shape that is far larger than the cell, and let a cuboid that spans it be a prism.

    A cuboid that is as long as the cell along an axis joins its own periodic images there, so it
    has no end faces: its half-width along that axis becomes infinite.
    """
    width = 2 * shape.half[shape.bounded].max()
    if width > 4 * np.linalg.norm(cell.lattice, axis=1).max():
        raise BadKey(
            key,
            f"at {width:g} m across, the inclusion is far larger than the cell. Check the unit: "
            "a bare number is in metres.",
        )
    half = shape.half.copy()
    for direction in range(3) if isinstance(shape, Cuboid) else ():
        axis = inclusions.axis_along(cell, direction)
        period = np.inf if axis is None else abs(cell.lattice[axis, direction])
        if 2 * half[direction] >= period * (1 - _ROUNDING):
            half[direction] = np.inf
    shape = replace(shape, half=half)
    if np.prod(2 * inclusions.reduced_reach(cell, shape) + 1) > MAX_IMAGES:
        raise BadKey(
            key,
            f"more than the limit of {MAX_IMAGES} periodic images of the inclusion reach into the "
            "cell. Make it smaller, or the cell less flat.",
        )
    return shape


def _reduced_centre(inclusion: Inclusion, shape: Shape, cell: Cell) -> np.ndarray:
    """The inclusion's centre as (3,) fractions of the lattice vectors, wrapped into the cell."""
    if inclusion.center is None:
        return np.full(3, 0.5)
    if len(inclusion.center) == 2 and shape.bounded[2]:
        raise BadKey("center", f"give the three coordinates of the {inclusion.shape}'s centre.")
    point = np.where(shape.bounded, (*inclusion.center, 0)[:3], 0)
    longest = np.linalg.norm(cell.lattice, axis=1).sum()
    if np.abs(point).max() > 2 * longest:
        raise BadKey(
            "center",
            "lies far outside the cell. It is a Cartesian position with units, not a fraction of "
            "the cell; a bare number is in metres.",
        )
    return point @ np.linalg.inv(cell.lattice) % 1


def _describe_inclusions(section: InclusionsSection, shapes: list[Shape], cell: Cell) -> list[str]:
    """Lines for the log: the sizes of the inclusions, and a warning if some are too thin."""
    order = ", later ones on top" if len(shapes) > 1 else ""
    notes = [
        f"inclusions in {section.matrix.material}: {len(shapes)}{order}; "
        f"{_smoothing_note(section.smoothing)}"
    ]
    for inclusion, shape in zip(section.inclusions[:_MAX_LOGGED], shapes, strict=False):
        widths = " x ".join(f"{2 * half:.6g}" for half in shape.half[shape.bounded]) or "the cell's"
        size = f"radius {shape.half[0]:.6g}" if inclusion.is_round else f"size {widths}"
        fills = f"volume fraction {inclusions.volume_fraction(cell, shape):.6g}"
        if inclusions.clearance(cell, shape) < 1 - _ROUNDING:
            fills = "overlaps its periodic images"
        notes.append(f"{inclusion.shape} of {inclusion.material}: {size} m, {fills}")
    edges = cell.lattice / np.array(cell.grid)[:, None]
    thin = [shape for shape in shapes if (2 * shape.half < np.abs(edges).max(axis=0)).any()]
    # Without smoothing such shapes may vanish. With it they keep their volume but not their form,
    # which matters at a low contrast only if they fill much of the cell.
    filled = sum(inclusions.volume_fraction(cell, shape) for shape in thin)
    if thin and (filled > _MAX_UNRESOLVED or not section.smoothing):
        notes.append(f"warning: {len(thin)} of the inclusions are thinner than a voxel")
    return notes
