"""The choice of a material for each phase of an imported grain map."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from parbloch.errors import InputError
from parbloch.materials.material import Material
from parbloch.microstructure.grain_map import GrainMap, Phase
from parbloch.microstructure.voxels import Grains
from parbloch.readers.common.phase_keys import MAX_LISTED, PhaseIndex, short_list

# What a case can give a phase: a complete material, or only a density in kg/m^3 that is combined
# with the stiffness in the file.
Choice = Material | float


@dataclass(frozen=True)
class PhaseChoices:
    """The materials that a case gives to phases, in order of precedence.

    The file's own constants are used only for a phase to which none of these applies.
    """

    by_phase: Mapping[int | str, Choice]  # by the file's number or name
    default: Choice | None  # for every other phase that is not void
    fill: Choice | None  # for void and unindexed voxels
    by_name: Callable[[str], Choice | None]  # the case's material with the phase's name


def phase_index(grain_map: GrainMap) -> PhaseIndex:
    return PhaseIndex(np.unique(grain_map.phase), grain_map.phases)


def by_phase_number(
    grain_map: GrainMap, choices: PhaseChoices
) -> tuple[PhaseChoices, tuple[str, ...]]:
    """Replace the names in `choices.by_phase` with phase numbers; also returns lines for the log.

    If a phase is listed both by number and by name, the entry by number is used. A key that matches
    no phase is harmless if every phase that is not void has an entry of its own, and only gets a
    note. Otherwise it may be a mistyped phase, and is refused.
    """
    index = phase_index(grain_map)
    by_name: dict[int | str, Choice] = {}
    by_number: dict[int | str, Choice] = {}
    unknown = []
    for key, choice in choices.by_phase.items():
        numbers = index.find(key)
        (by_name if index.named(key) else by_number).update(dict.fromkeys(numbers, choice))
        if not any(
            index.occurs(n) or n in grain_map.phases or n in grain_map.void for n in numbers
        ):
            unknown.append(key)
    numbered = replace(choices, by_phase=by_name | by_number)
    if not unknown:
        return numbered, ()
    present = np.unique(grain_map.phase)
    if np.isin(present, [*numbered.by_phase, *grain_map.void]).all():
        return numbered, (f"materials lists {short_list(unknown)}, which the file does not have",)
    raise InputError(
        f"materials lists {short_list(unknown)}, but the file's phases are "
        f"{index.describe(present.tolist())}; give each phase a material by its number or name"
    )


def assign_materials(grain_map: GrainMap, choices: PhaseChoices) -> tuple[Grains, list[str]]:
    """The grains with their materials, and a line for the log on each material.

    `choices` comes from `by_phase_number`.
    """
    numbers, phase = np.unique(grain_map.phase, return_inverse=True)
    chosen = choices.by_phase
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
    names = PhaseIndex(numbers, grain_map.phases)
    notes = [
        f"phase {names.describe(sorted(members))}: {material.name}"
        for material, members in list(materials.items())[: 4 * MAX_LISTED]
    ]
    return Grains(list(materials), index, grain_map.euler), notes


def _material_from_file(phase: Phase | None, density: float | None, numbers: list[int]) -> Material:
    """A material with the file's stiffness, and the case's `density` (kg/m^3) or the file's."""
    assert phase is not None and phase.stiffness is not None
    key = phase.name or numbers[0]
    written = key if str(key).isidentifier() or not phase.name else f"'{key}'"
    density = phase.density if density is None else density
    if density is None:
        raise InputError(
            f"phase {key} has elastic constants but no density"
            + (f" ({phase.problem})" if phase.problem else "")
            + f"; add materials: {{{written}: {{density: ...}}}} to the microstructure, in kg/m^3"
        )
    return Material(phase.name or f"phase {key}", phase.stiffness, density)


def _no_material_message(grain_map: GrainMap, numbers: np.ndarray) -> str:
    index = phase_index(grain_map)
    count = grain_map.count(np.isin(grain_map.phase, numbers))
    first = grain_map.phases.get(int(numbers[0]), Phase())
    reason = first.problem or grain_map.missing_file_message
    entries = ", ".join(dict.fromkeys(f"{index.key(n)}: NAME" for n in numbers[:2].tolist()))
    advice = f"Add materials: {{{entries}{', ...' * (len(numbers) > 2)}}}"
    # One material for all would make a cell without orientations homogeneous.
    if grain_map.euler is not None or len(numbers) == 1:
        advice += ", or material: NAME for all phases that have no entry"
    else:
        advice += ". If the labels are grains of one material, add material: NAME and orientations"
    return (
        f"phase {index.describe(numbers.tolist())} has no material ({count} voxels)"
        + (f": {reason}" if reason else "")
        + f". {advice}"
        + ("; list a label that means empty space under void" if grain_map.is_image else "")
    )
