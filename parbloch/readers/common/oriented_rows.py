"""The orientations and phases in a table with named columns, be it a texture or a map."""

import unicodedata
from dataclasses import dataclass

import numpy as np

from parbloch.errors import InputError
from parbloch.microstructure.grain_map import Phase
from parbloch.readers.common.checks import whole_numbers
from parbloch.readers.common.named_table import UNIT_WORD, NamedTable
from parbloch.readers.common.options import AngleUnit
from parbloch.readers.common.unindexed import QUALITY_NAMES, find_unindexed, is_unindexed_phase

ANGLE_COLUMNS = {
    ("phi1", "phi", "phi2"): "euler-bunge",
    ("euler1", "euler2", "euler3"): "euler-bunge",
    ("e1", "e2", "e3"): "euler-bunge",
    ("eulerangles0", "eulerangles1", "eulerangles2"): "euler-bunge",  # DREAM.3D's tables
    ("alpha", "beta", "gamma"): "euler-roe",  # MTEX's names for turns about z, y, z
}
PHASE_COLUMNS = ("phase", "phaseid", "phaseindex", "phases", "phasename", "mineral")
GRAIN_COLUMNS = ("grainid", "grain", "featureid", "featureids", "label", "id")
UNINDEXED = -1  # the phase that unindexed rows get


@dataclass(frozen=True, eq=False)
class OrientedRows:
    angle_names: tuple[str, str, str]
    angles: np.ndarray  # (rows, 3), as written
    angle_unit: AngleUnit | None  # if the heading states it
    phase: np.ndarray  # (rows,), UNINDEXED for an unindexed row
    phases: dict[int, Phase]  # if the phases are written as names
    quality: dict[str, np.ndarray]
    # Whether phase 0 has orientations although other phases occur. Most programs keep 0 for
    # unindexed points, but some count their phases from it.
    zero_is_unclear: bool


def angle_names(names: list[str]) -> tuple[str, str, str] | None:
    """The key of ANGLE_COLUMNS whose three names are all among `names`, if there is one."""
    return next((angles for angles in ANGLE_COLUMNS if set(angles) <= set(names)), None)


def oriented_rows(table: NamedTable) -> OrientedRows:
    """Pick the Euler angles and phases out of a table, and find its unindexed rows."""
    names = angle_names(table.names)
    assert names is not None
    phase, phases = phase_column(table)
    quality = {
        QUALITY_NAMES[name]: _measure(table, name) for name in table.names if name in QUALITY_NAMES
    }
    angles = table.values[:, [table.names.index(name) for name in names]]
    unindexed = find_unindexed(angles, quality) | (phase < 0)
    several = bool((phase > 0).any())
    if several:
        unindexed |= (phase == 0) & ~angles.any(axis=1)
    # An export of a map may leave the angles of an unindexed point empty. Elsewhere an empty cell
    # is a mistake.
    is_export = table.find([*PHASE_COLUMNS, *QUALITY_NAMES, "x"]) is not None
    for name in names:
        table.column(name, ~unindexed if is_export else None)
    unclear = several and not (phase < 0).any() and bool(((phase == 0) & ~unindexed).any())
    lines = table.titles.lower().split("\n")
    word = UNIT_WORD.search(table.heading.text.lower())
    if word is None and len(UNIT_WORD.findall(lines[-1])) >= 3:
        word = UNIT_WORD.search(lines[-1])  # a row of units under the names
    unit: AngleUnit | None = None if word is None else "rad" if word[1] else "deg"
    phase = np.where(unindexed, UNINDEXED, phase)
    return OrientedRows(names, angles, unit, phase, phases, quality, unclear)


def phase_column(table: NamedTable) -> tuple[np.ndarray, dict[int, Phase]]:
    """The (rows,) phase numbers, which are all 1 if no column gives them.

    Phases that are written as names are numbered from 1 in alphabetical order, and their names are
    returned too.
    """
    name = table.find(PHASE_COLUMNS)
    if name is None:
        return np.ones(len(table.values), dtype=np.int64), {}
    words, which = np.unique(table.words.get(name, np.array([], dtype=str)), return_inverse=True)
    if not any(word[:1].isalpha() and word.lower() != "nan" for word in words.tolist()):
        numbers = np.nan_to_num(table.column(name), nan=UNINDEXED)
        if (numbers != np.round(numbers)).any():
            raise InputError(f"the column {name} holds fractions; number the phases, or name them")
        return whole_numbers(numbers, f"the column {name}").astype(np.int64), {}
    table.column(name, table.words[name] == "")
    # Spellings that differ only in letter case, or in how Unicode composes them, are one phase.
    forms = [unicodedata.normalize("NFKC", word).casefold() for word in words.tolist()]
    real = sorted({form for form in forms if not is_unindexed_phase(form) and form != "0"})
    number = {form: n for n, form in enumerate(real, 1)}
    phases = {number[f]: Phase(str(w)) for f, w in zip(forms, words, strict=True) if f in number}
    return np.array([number.get(form, UNINDEXED) for form in forms])[which], phases


def _measure(table: NamedTable, name: str) -> np.ndarray:
    """A column that measures quality, with NaN for empty cells and 0 for the word false."""
    values = table.values[:, table.names.index(name)]
    if name not in table.words:
        return values
    return np.where(np.isin(np.char.lower(table.words[name]), ["false", "no"]), 0, values)
