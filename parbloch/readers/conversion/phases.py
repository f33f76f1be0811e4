"""The choice of a material for each phase of an imported grain map."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from parbloch.errors import InputError
from parbloch.materials.material import Material
from parbloch.microstructure.grain_map import GrainMap, Phase
from parbloch.microstructure.voxels import Grains

# What a case can give a phase: a complete material, or only a density in kg/m^3 that is combined
# with the stiffness in the file.
Choice = Material | float

_MAX_LISTED = 8  # a longer list is abbreviated in messages


@dataclass(frozen=True)
class PhaseChoices:
    """The materials that a case gives to phases, in order of precedence.

    The file's own constants are used only for a phase to which none of these applies.
    """

    by_phase: Mapping[int | str, Choice]  # by the file's number or name
    default: Choice | None  # for every other phase that is not void
    fill: Choice | None  # for void and unindexed voxels
    by_name: Callable[[str], Choice | None]  # the case's material with the phase's name


def chosen_by_phase(grain_map: GrainMap, choices: PhaseChoices) -> dict[int, Choice]:
    """The entries of `choices.by_phase`, with phase names replaced by phase numbers.

    If a phase is listed both by number and by name, the entry by number is used.
    """
    named = {key.casefold(): c for key, c in choices.by_phase.items() if isinstance(key, str)}
    chosen = {
        number: named[phase.name.casefold()]
        for number, phase in grain_map.phases.items()
        if phase.name.casefold() in named
    }
    return chosen | {key: c for key, c in choices.by_phase.items() if isinstance(key, int)}


def check_phase_keys(grain_map: GrainMap, choices: PhaseChoices) -> tuple[str, ...]:
    """Check for keys of `materials` that match no phase of the file, and return log notes.

    If every phase that is not void has an entry of its own, such a key is harmless and only gets a
    note. Otherwise it may be a mistyped phase, and is refused.
    """
    numbers = np.unique(grain_map.phase)
    declared = {*grain_map.phases, *grain_map.void}
    names = {phase.name.casefold() for phase in grain_map.phases.values()}
    unknown = [
        key
        for key in choices.by_phase
        if (key.casefold() not in names if isinstance(key, str) else key not in numbers)
        and key not in declared
    ]
    if not unknown:
        return ()
    if np.isin(numbers, [*chosen_by_phase(grain_map, choices), *grain_map.void]).all():
        return (f"materials lists {_short_list(unknown)}, which the file does not have",)
    raise InputError(
        f"materials lists {_short_list(unknown)}, but the file's phases are "
        f"{_name_phases(grain_map, numbers)}; give each phase a material by its number or name"
    )


def assign_materials(grain_map: GrainMap, choices: PhaseChoices) -> tuple[Grains, list[str]]:
    """The grains with their materials, and a line for the log on each material."""
    numbers, phase = np.unique(grain_map.phase, return_inverse=True)
    chosen = chosen_by_phase(grain_map, choices)
    # Phases that neither the case nor the file describes all get the default material. They are
    # handled together, because an image may have millions of them.
    special = np.isin(numbers, [*chosen, *grain_map.phases, *grain_map.void])
    groups: dict[tuple[Choice | None, Phase | None], list[int]] = {}
    if not special.all():
        groups[choices.default, None] = numbers[~special].tolist()
    for number in numbers[special].tolist():
        known = grain_map.phases.get(number)
        fallback = choices.fill if number in grain_map.void else choices.default
        choice = chosen.get(number, fallback)
        if choice is None and known is not None:
            choice = choices.by_name(known.name)
        groups.setdefault((choice, known), []).append(number)

    unassigned = [
        number
        for (choice, known), members in groups.items()
        if not isinstance(choice, Material) and (known is None or known.stiffness is None)
        for number in members
    ]
    if unassigned:
        raise InputError(_no_material_message(grain_map, np.sort(unassigned)))

    materials: dict[Material, list[int]] = {}
    for (choice, known), members in groups.items():
        material = (
            choice if isinstance(choice, Material) else _material_from_file(known, choice, members)
        )
        materials.setdefault(material, []).extend(members)
    index = np.empty(len(numbers), dtype=np.int32)
    for row, members in enumerate(materials.values()):
        index[np.searchsorted(numbers, members)] = row
    index = index[phase]
    notes = [
        f"phase {_name_phases(grain_map, np.sort(members))}: {material.name}"
        for material, members in list(materials.items())[: 4 * _MAX_LISTED]
    ]
    return Grains(list(materials), index, grain_map.euler), notes


def _material_from_file(phase: Phase | None, density: float | None, numbers: list[int]) -> Material:
    """A material with the file's stiffness, and the case's `density` (kg/m^3) or the file's."""
    assert phase is not None and phase.stiffness is not None
    key = phase.name or numbers[0]
    density = phase.density if density is None else density
    if density is None:
        raise InputError(
            f"phase {key} has elastic constants but no density"
            + (f" ({phase.problem})" if phase.problem else "")
            + f"; add materials: {{{key}: {{density: ...}}}} to the microstructure, in kg/m^3"
        )
    return Material(phase.name or f"phase {key}", phase.stiffness, density)


def _no_material_message(grain_map: GrainMap, numbers: np.ndarray) -> str:
    count = grain_map.count(np.isin(grain_map.phase, numbers))
    first = grain_map.phases.get(int(numbers[0]), Phase())
    reason = first.problem or grain_map.lacks
    return (
        f"phase {_name_phases(grain_map, numbers)} has no material ({count} voxels)"
        + (f": {reason}" if reason else "")
        + f". Add material: NAME for all phases, or materials: {{{numbers[0]}: NAME}} for each"
        + ("; list a label that means empty space under void" if grain_map.is_image else "")
    )


def _name_phases(grain_map: GrainMap, numbers: np.ndarray) -> str:
    """List phase numbers for a message, grouped by name, such as '1, 2 (Copper), 5'."""
    by_name: dict[str, list[int]] = {}
    for number in numbers.tolist():
        known = grain_map.phases.get(number)
        by_name.setdefault(known.name if known else "", []).append(number)
    return _short_list(
        _short_list(group) + (f" ({name})" if name else "") for name, group in by_name.items()
    )


def _short_list(items: Iterable[object]) -> str:
    items = list(items)
    if len(items) > _MAX_LISTED:
        return f"{', '.join(map(str, items[:3]))}, ..., {items[-1]} [{len(items)} in all]"
    return ", ".join(map(str, items))
