"""The sections of a case that name a microstructure file or a texture file."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from parbloch.case.base import InputFile, Name, Section, canonical, choose, entries
from parbloch.case.units import (
    Count,
    Density,
    Index,
    Integer,
    LengthUnit,
    Modulus,
    Number,
    describe,
)
from parbloch.errors import InputError
from parbloch.materials.material import Material
from parbloch.microstructure.grain_map import GrainMap, GridMicrostructure
from parbloch.microstructure.voxels import Microstructure
from parbloch.readers.common import options
from parbloch.readers.common.orientations import descriptor_name
from parbloch.readers.conversion import labels, transforms
from parbloch.readers.conversion.phases import (
    Choice,
    PhaseChoices,
    assign_materials,
    check_phase_keys,
    chosen_by_phase,
)
from parbloch.readers.conversion.sizing import imported_cell
from parbloch.readers.formats import about_file, read_grain_map, side_files
from parbloch.readers.textures.texture_list import TextureList, read_texture


def _angle_unit(value: Any) -> str:
    return choose(value, ("deg", "degree", "degrees", "rad", "radian", "radians"))[:3]


def _phase_key(value: Any) -> int | str:
    text = str(value).strip()
    return int(text) if re.fullmatch(r"-?[0-9]{1,18}", text) else text


def _by_phase(value: Any) -> dict[int | str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError("expected a material for each phase, as in {0: epoxy, 1: nickel}.")
    by_phase = {_phase_key(key): entry for key, entry in value.items()}
    if len({str(key).casefold() for key in by_phase}) < len(value):
        raise ValueError("a phase is listed twice. Keep one.")
    return by_phase


def _mirror(value: Any) -> Any:
    word = str(value).strip().lower()
    if word in ("true", "yes", "all"):
        return True
    if word in ("false", "no", "none"):
        return ()
    axes = [str(axis).lower() for axis in value] if isinstance(value, list | tuple) else list(word)
    if not set(axes) <= set(transforms.AXES):
        raise ValueError(f"expected true, or axes such as [x, y], not {describe(value)}.")
    return tuple(sorted(set(axes)))


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _unit_of_one(value: Any) -> Any:
    return f"1 {value}" if isinstance(value, str) and value.strip()[:1].isalpha() else value


AngleUnit = Annotated[options.AngleUnit, BeforeValidator(_angle_unit)]
VoxelRange = Annotated[tuple[Index, Index], entries(2)]


class TextureFile(Section):
    """A list of orientations: a VPSC file, a Neper .ori file or a plain table."""

    file: InputFile
    descriptor: Annotated[Name, AfterValidator(descriptor_name)] | None = None
    convention: Literal["passive", "active"] | None = None
    angle_unit: AngleUnit | None = None
    block: Count | None = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | Path) else value

    def load(self) -> TextureList:
        """The orientations and weights, with a line for the log on what was read."""
        return read_texture(
            self.file, self.descriptor, self.convention, self.angle_unit, self.block
        )

    def read(self) -> tuple[np.ndarray, np.ndarray]:
        """(n, 3) Bunge angles in degrees, and (n,) weights that sum to 1."""
        texture = self.load()
        return texture.euler, texture.weights


class PhaseMaterial(Section):
    """A material by name, or only a density to go with the file's elastic constants."""

    material: Name | None = None
    density: Density | None = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping) else {"material": value}

    def model_post_init(self, context: Any) -> None:
        self.one_of("material", "density")


class Crop(Section):
    """Voxels to keep along each axis: [start, stop], from 0 and without `stop`."""

    x: VoxelRange | None = None
    y: VoxelRange | None = None
    z: VoxelRange | None = None

    @classmethod
    def expand(cls, value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return value
        if len(value) > 3 or not all(isinstance(pair, list | tuple | None) for pair in value):
            raise ValueError("expected a range for each axis, as in {x: [0, 64], y: [10, 42]}.")
        return dict(zip(transforms.AXES, value, strict=False))


class FileSource(Section):
    """`microstructure: {type: file, ...}`; docs/formats.md describes the keys."""

    type: Literal["file"] = "file"
    path: InputFile
    material: Name | None = None
    materials: Annotated[dict[int | str, PhaseMaterial], BeforeValidator(_by_phase)] | None = None
    length_unit: LengthUnit | None = None
    fill: Name | None = None
    void: Annotated[tuple[Integer, ...], BeforeValidator(_listed)] | None = None
    threshold: Number | None = None
    orientations: TextureFile | None = None
    material_file: InputFile | None = None
    stiffness_unit: Annotated[Modulus, BeforeValidator(_unit_of_one)] | None = None
    array: Name | None = None
    angle_unit: AngleUnit | None = None
    euler_frame: options.EulerFrame | None = None
    crop: Crop | None = None
    coarsen: Annotated[tuple[Count, ...], entries(1, 2, 3)] | None = None
    mirror: Annotated[bool | tuple[str, ...], BeforeValidator(_mirror)] | None = None

    def input_files(self) -> list[Path]:
        """Every file that building the microstructure reads."""
        listed = [self.orientations.file] if self.orientations else []
        return [self.path, *side_files(self.path, _read_options(self)), *listed]


def build_file_microstructure(
    source: FileSource,
    size_or_lattice: np.ndarray | None,
    grid: tuple[int, ...] | None,
    polarization: str | None,
    material_of: Callable[[str], Material],
    user_materials: Mapping[str, Material | float],
) -> Microstructure:
    """Read, transform and size the file's grain map, and give each phase a material.

    `size_or_lattice` is (n,) edges or (n, n) row vectors in metres. `material_of` finds any whole
    material by name. `user_materials` is the case's own `materials` section, with a float in
    kg/m^3 for an entry that holds only a density.
    """
    choices = _choices(source, material_of, user_materials)
    grain_map = read_grain_map(source.path, _read_options(source))
    orientations = source.orientations.load() if source.orientations else None
    with about_file(source.path):
        grain_map = _segment(grain_map, source, choices)
        if orientations is not None:
            grain_map = labels.orient(grain_map, orientations.euler).noted(orientations.note)
        grain_map = grain_map.noted(*check_phase_keys(grain_map, choices))
        unoriented = grain_map.euler is None
        grain_map = _transform(grain_map, source, choices)
        grains, phase_notes = assign_materials(grain_map, choices)
        if unoriented and len(grains.materials) == 1 < len(np.unique(grain_map.phase)):
            if grain_map.lacks:
                raise InputError(grain_map.lacks)
            phase_notes.append(
                "warning: all labels have one material and no orientations, so the cell is "
                "homogeneous; the keys materials and orientations tell them apart"
            )
        cell, cell_notes = imported_cell(
            grain_map, size_or_lattice, grid, polarization, source.length_unit
        )
    counts = f"grains: {len(grains.phase)}; materials: {len(grains.materials)}"
    notes = (*grain_map.notes, *cell_notes, counts, *phase_notes)
    return GridMicrostructure(cell, grains, grain_map.grain, notes)


def _read_options(source: FileSource) -> options.ReadOptions:
    return options.ReadOptions(
        source.array,
        source.angle_unit,
        source.euler_frame,
        source.material_file,
        source.stiffness_unit,
    )


def _fills_nearest(source: FileSource) -> bool:
    return canonical(source.fill) == "nearest"


def _choices(
    source: FileSource,
    material_of: Callable[[str], Material],
    user_materials: Mapping[str, Material | float],
) -> PhaseChoices:
    defined = {canonical(name): entry for name, entry in user_materials.items()}

    @cache
    def named(name: str) -> Choice:
        return defined[canonical(name)] if canonical(name) in defined else material_of(name)

    return PhaseChoices(
        by_phase={
            key: named(entry.material) if entry.density is None else entry.density
            for key, entry in (source.materials or {}).items()
        },
        default=named(source.material) if source.material else None,
        fill=named(source.fill) if source.fill and not _fills_nearest(source) else None,
        by_name=lambda name: defined.get(canonical(name)),
    )


def _segment(grain_map: GrainMap, source: FileSource, choices: PhaseChoices) -> GrainMap:
    """Apply `threshold` and `void`, and refuse grey levels that are left."""
    if source.threshold is not None:
        if not grain_map.is_image:
            raise InputError("threshold applies only to an image of bare values; remove that key")
        grain_map = labels.threshold(grain_map, source.threshold)
    # A case that accounts for every value has declared them to be labels.
    declared = source.orientations or len(choices.by_phase) >= len(grain_map.phase)
    if grain_map.is_image and not declared and labels.looks_grey(grain_map):
        raise InputError(
            f"it looks like a grey-level image, not labels: its {len(grain_map.phase)} values do "
            "not form solid regions. Segment it first, or set threshold to split it into two phases"
        )
    return replace(grain_map, void=(*grain_map.void, *(source.void or ())))


def _transform(grain_map: GrainMap, source: FileSource, choices: PhaseChoices) -> GrainMap:
    if source.crop:
        ranges = (source.crop.x, source.crop.y, source.crop.z)
        grain_map = transforms.crop(grain_map, {i: pair for i, pair in enumerate(ranges) if pair})
    chosen = chosen_by_phase(grain_map, choices)
    empty = np.isin(grain_map.phase, [number for number in grain_map.void if number not in chosen])
    if _fills_nearest(source) and empty.any():
        grain_map = transforms.fill_nearest(grain_map, empty)
    elif empty.any():
        count = f"{grain_map.count(empty)} of {grain_map.grain.size} voxels are void or unindexed"
        if source.fill is None:
            raise InputError(
                f"{count}. Add fill: nearest to give each the grain nearest to it, or "
                "fill: NAME to make them of that material"
            )
        grain_map = grain_map.noted(f"{count}, and are filled with {source.fill}")
    if source.coarsen:
        factors = source.coarsen * 3 if len(source.coarsen) == 1 else (*source.coarsen, 1)[:3]
        grain_map = transforms.coarsen(grain_map, factors)
    for axis, name in enumerate(transforms.AXES):
        if grain_map.grid[axis] > 1 if source.mirror is True else name in (source.mirror or ()):
            grain_map = transforms.append_mirror_image(grain_map, axis)
    return grain_map
