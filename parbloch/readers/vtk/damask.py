"""DAMASK 3's material.yaml: the phase and orientation of each material, and elastic constants."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from parbloch.errors import InputError
from parbloch.materials.tensors import check_stiffness, cubic, hexagonal, tetragonal
from parbloch.microstructure.grain_map import GrainMap, Phase
from parbloch.readers.common.orientations import to_bunge
from parbloch.support.yaml_text import load_yaml

_MAX_BYTES = 2**28
_LATTICES: dict[str, tuple[Any, tuple[str, ...]]] = {
    "cf": (cubic, ("C_11", "C_12", "C_44")),
    "ci": (cubic, ("C_11", "C_12", "C_44")),
    "hp": (hexagonal, ("C_11", "C_12", "C_13", "C_33", "C_44")),
    "ti": (tetragonal, ("C_11", "C_12", "C_13", "C_33", "C_44", "C_66")),
}
# Quasi-static runs need no density, so files often hold 1; nor is a value in g/cm^3 usable.
_LEAST_DENSITY = 25.0
# No crystal's moduli differ this much, but a constant that has lost its exponent does.
_GREATEST_CONTRAST = 1e6


def with_materials(labels: GrainMap, path: Path) -> GrainMap:
    """Give the labels, which index the list `material`, their orientations and phases."""
    document = load_yaml(path, _MAX_BYTES)
    materials = _entry(document.data, "material")
    if not isinstance(materials, list):
        raise InputError(
            f"{path.name} has no list called material, so it is truncated or not of DAMASK 3; "
            "name the right file with material_file"
        )
    if labels.phase[0] < 0 or labels.phase[-1] >= len(materials):
        raise InputError(
            f"the grid uses materials {labels.phase[0]} to {labels.phase[-1]}, but {path.name} "
            f"lists 0 to {len(materials) - 1}; it is truncated, or belongs to another grid"
        )
    names, quaternions = [], []
    for number in labels.phase.tolist():
        try:
            name, quaternion = _constituent(materials[number])
        except InputError as error:
            line = document.line("material", number)
            raise InputError(f"{path.name}, line {line}: material {number} {error}") from None
        names.append(name)
        quaternions.append(quaternion)
    definitions = _entry(document.data, "phase")
    phases = {name: _phase(name, _entry(definitions, name), path) for name in set(names)}
    return replace(
        labels,
        euler=to_bunge(np.array(quaternions), "quaternion"),
        phases={n: phases[name] for n, name in zip(labels.phase.tolist(), names, strict=True)},
        is_image=False,
    ).noted(
        f"orientations are O of {path.name}: scalar first, passive, P = -1, x along a; "
        "elastic constants from there are in Pa, at their reference temperature"
    )


def _entry(mapping: Any, *keys: str) -> Any:
    """The value at a path of keys, in any letter case, or None."""
    for key in keys:
        if not isinstance(mapping, dict):
            return None
        alike = (value for name, value in mapping.items() if str(name).lower() == key.lower())
        mapping = mapping[key] if key in mapping else next(alike, None)
    return mapping


def _number(value: Any) -> float | None:
    try:
        number = float(str(value).replace(",", ".") if str(value).count(",") == 1 else str(value))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _constituent(material: Any) -> tuple[str, list[float]]:
    """The name of the phase, and the quaternion."""
    constituents = _entry(material, "constituents")
    if not isinstance(constituents, list) or not constituents:
        raise InputError("has no constituents; the file may be truncated")
    if len(constituents) > 1:
        raise InputError(
            f"has {len(constituents)} constituents, but a voxel can hold only one crystal; "
            "use a grid that resolves them"
        )
    name, values = _entry(constituents[0], "phase"), _entry(constituents[0], "O")
    if isinstance(values, list) and len(values) != 4:
        values = getattr(values, "decimal", values)
    numbers = [_number(value) for value in values] if isinstance(values, list) else []
    quaternion = [number for number in numbers if number is not None]
    if name is None or not len(quaternion) == len(numbers) == 4:
        raise InputError("needs a phase, and four numbers under O; the file may be truncated")
    if abs(math.hypot(*quaternion) - 1) > 0.02:
        raise InputError("has an O that is not a unit quaternion; correct it")
    return str(name), quaternion


def _phase(name: str, definition: Any, path: Path) -> Phase:
    """A fault is only recorded, since the case may replace the phase."""
    if definition is None:
        return Phase(name, problem=f"{path.name} does not define the phase {name}")
    lattice = str(_entry(definition, "lattice"))
    if lattice.lower() not in _LATTICES:
        return Phase(name, problem=f"its lattice in {path.name} is {lattice}, not cF, cI, hP or tI")
    build, keys = _LATTICES[lattice.lower()]
    constants = [_number(_entry(definition, "mechanical", "elastic", key)) for key in keys]
    if None in constants:
        return Phase(name, problem=f"{path.name} gives no number for {keys[constants.index(None)]}")
    try:
        stiffness = check_stiffness(build(*constants), name)
    except InputError as error:
        return Phase(name, problem=str(error).rstrip("."))
    if np.linalg.cond(stiffness) > _GREATEST_CONTRAST:
        return Phase(name, problem=f"a constant in {path.name} is cut short, or is not in Pa")
    density = _number(_entry(definition, "rho"))
    if density is None:
        return Phase(name, stiffness, problem=f"{path.name} has no rho for it")
    if density < _LEAST_DENSITY:
        return Phase(name, stiffness, problem=f"its rho of {density:g} is taken as a placeholder")
    return Phase(name, stiffness, density)
