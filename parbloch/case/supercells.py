"""Which copies of a repeated cell hold which inclusions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parbloch.case.base import BadKey
from parbloch.case.sections.inclusion_section import Defect, Inclusion


@dataclass(frozen=True, eq=False)
class Occurrence:
    """An inclusion, and where it is."""

    keys: tuple[Any, ...]  # that lead to it from the microstructure section
    inclusion: Inclusion
    present: np.ndarray  # (nx, ny, nz) True in the copies that hold it

    @property
    def label(self) -> str:
        return "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in self.keys).lstrip(".")


def occurrences(
    inclusions: list[Inclusion], repeat: tuple[int, ...], defects: list[Defect]
) -> list[Occurrence]:
    """The inclusions in the order in which they cover each other, without those that are nowhere.

    A replacement takes the place of its original in that order, and additions come last. `repeat`
    has an entry for each dimension of the cell.
    """
    counts = (*repeat, 1)[:3]
    ranks = [
        [Occurrence(("inclusions", index), inclusion, np.ones(counts, bool))]
        for index, inclusion in enumerate(inclusions)
    ]
    added: list[Occurrence] = []
    for number, defect in enumerate(defects):
        place = ("defects", number)
        chosen = _chosen_copies(defect, repeat, place)
        for key, indices in (("remove", defect.remove), ("replace", defect.replace)):
            for index in indices or ():
                if index >= len(ranks):
                    raise BadKey(
                        (*place, key),
                        f"there is no inclusion {index}. They count from 0 to {len(ranks) - 1}.",
                    )
                present = ranks[index][0].present
                if not present[chosen].all():
                    raise BadKey(
                        (*place, key),
                        f"inclusion {index} is removed or replaced twice in the same copy.",
                    )
                present[chosen] = False
        for (key, index), inclusion in defect.new_inclusions():
            new = Occurrence((*place, key, index), inclusion, chosen)
            (ranks[index] if key == "replace" else added).append(new)
    found = [each for rank in (*ranks, added) for each in rank if each.present.any()]
    if not found:
        raise BadKey("defects", "no inclusion is left. Use type: homogeneous.")
    return found


def _chosen_copies(defect: Defect, repeat: tuple[int, ...], place: tuple[Any, ...]) -> np.ndarray:
    chosen = np.zeros((*repeat, 1)[:3], bool)
    for copy in defect.at:
        if len(copy) != len(repeat) or (np.array(copy) >= repeat).any():
            raise BadKey(
                (*place, "at"),
                f"there is no copy {list(copy)}. They count from {[0] * len(repeat)} to "
                f"{[count - 1 for count in repeat]}.",
            )
        chosen[copy] = True
    return chosen
