"""The orientations of a file, before one phase is chosen from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from parbloch.errors import InputError
from parbloch.microstructure.grain_map import GrainMap, Phase
from parbloch.readers.ebsd.scan import Scan


@dataclass(frozen=True, eq=False)
class OrientationRows:
    euler: np.ndarray  # (n, 3) Bunge angles in degrees, which are 0 in unindexed rows
    indexed: np.ndarray  # (n,) mask
    note: str  # for the log
    weights: np.ndarray | None = None  # (n,)
    is_density: bool = False  # weights are values of an ODF
    ids: np.ndarray | None = None  # (n,) grain numbers
    phase: np.ndarray | None = None  # (n,) phase numbers
    phases: Mapping[int, Phase] = field(default_factory=dict)
    zero_is_unclear: bool = False  # phase 0 has orientations, but may mean unindexed


def rows_of_map(name: str, contents: GrainMap | Scan) -> OrientationRows:
    """The orientations of a map's points, or of its grains with their volumes as weights.

    `name` starts the note.
    """
    if contents.euler is None:
        raise InputError("it holds no orientations, so it cannot serve as a texture")
    relevant = [note for note in contents.notes if "angles" in note or "warning" in note]
    note = "; ".join([name, *relevant])
    if isinstance(contents, Scan):
        indexed = contents.phase != contents.void
        euler = np.zeros((len(indexed), 3))
        euler[indexed] = contents.euler
        return OrientationRows(
            euler,
            indexed,
            note,
            phase=contents.phase,
            phases=contents.phases,
            zero_is_unclear=0 in contents.may_be_void,
        )
    return OrientationRows(
        contents.euler,
        ~np.isin(contents.phase, contents.void),
        note,
        np.bincount(contents.grain.ravel("K"), minlength=len(contents.phase)).astype(float),
        phase=None if contents.grains_are_phases else contents.phase,
        phases=contents.phases,
    )
