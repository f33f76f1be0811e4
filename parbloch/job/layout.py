"""Choose how many groups to form, and which wave vectors each takes."""

from dataclasses import dataclass

import numpy as np

from parbloch.errors import InputError
from parbloch.parallel.groups import divide, even_sizes
from parbloch.studies.bands.cost import PLOT_BYTES, SHARED_BYTES, CostModel

# For each node: its ranks, their memory limit in bytes, and what sets it.
Nodes = list[tuple[list[int], float, str]]


@dataclass(frozen=True, eq=False)
class Layout:
    """The ranks form `parties`, each with its own realizations and its own groups."""

    model: CostModel
    ranks: int
    groups: int
    parties: int
    capacity: int  # of a reduced basis, in vectors
    rank_bytes: np.ndarray  # (ranks,) estimated peak memory

    def groups_of(self, party: int) -> int:
        return even_sizes(self.groups, self.parties)[party]

    def node_bytes(self, ranks: list[int]) -> float:
        """The memory that these ranks need on one node."""
        return float(self.rank_bytes[ranks].sum() - SHARED_BYTES * (len(ranks) - 1))

    def describe(self) -> list[str]:
        sizes = even_sizes(self.ranks, self.groups)
        slabs = [min(size, self.model.most_slabs) for size in sizes]
        span = f"{slabs[-1]} to {slabs[0]}" if slabs[0] != slabs[-1] else str(slabs[0])
        idle = self.ranks - sum(slabs)
        return [
            f"layout: {_count(self.ranks, 'rank')} in {_count(self.groups, 'group')} of {span} "
            + ("slab" if slabs[0] == 1 else "slabs")
            + (f"; {idle} idle, for want of planes" if idle else ""),
            f"memory estimate: {_size(self.rank_bytes.max())} a rank, "
            f"{_size(self.rank_bytes.sum())} in all",
        ]


def share_points(
    model: CostModel, points: np.ndarray, ranks: int, groups: int, capacity: int
) -> tuple[np.ndarray, list[float]]:
    """Where each group's stretch of the points starts and the last ends; and the groups' speeds."""
    speeds = [model.speed(min(size, model.most_slabs)) for size in even_sizes(ranks, groups)]
    seams = [stretch[0] for stretch in model.stretches(points, capacity) if len(stretch) > 1]
    return divide(model.work(points, capacity), speeds, seams), speeds


def choose_layout(model: CostModel, nodes: Nodes, groups: int | None, realizations: int) -> Layout:
    """The fastest layout that fits in memory, with `groups` groups if that is given."""
    ranks = sum(len(members) for members, _, _ in nodes)
    if groups is not None and not 1 <= groups <= ranks:
        raise InputError(
            f"--groups {groups}: the groups must number from 1 to the job's "
            f"{_count(ranks, 'rank')}. Ask for fewer, or start more ranks with mpirun -n."
        )
    most = min(ranks, realizations * len(model.study.points))
    fewer = {ranks // size for size in range(1, ranks + 1)} | {realizations}
    counts = [groups] if groups else sorted({min(count, most) for count in fewer})
    options = []
    for count in counts:
        capacity = model.basis_capacity(min(ranks // count, model.most_slabs))
        # A smaller basis is slower but still right, so it gives way before the case is refused.
        for share in (1, 0.7, 0.4, 0):
            seconds, layout = _assess(model, ranks, count, realizations, int(share * capacity))
            excess = max((layout.node_bytes(node[0]) / node[1], node) for node in nodes)
            if excess[0] <= (0.85 if share else 1):
                break
        options.append((max(excess[0], 1), seconds, count, layout, excess[1]))
    load, _, _, layout, (members, limit, source) = min(options, key=lambda option: option[:3])
    if load > 1:
        raise model.study.case.error(
            "cell.grid",
            f"this case needs about {_size(layout.node_bytes(members))} of memory on a node "
            f"with {_count(len(members), 'rank')}, but {source} allows {_size(limit)}. Use more "
            "nodes, a coarser grid or fewer bands" + (", or fewer groups." if groups else "."),
        )
    return layout


def _assess(
    model: CostModel, ranks: int, groups: int, realizations: int, capacity: int
) -> tuple[float, Layout]:
    """The relative time of a layout, and the layout with its memory."""
    parties = min(groups, realizations)
    # Long lists divide evenly, and their first points stand for the rest.
    points = model.study.points[:2000]
    cuts, speeds = share_points(model, points, ranks // parties, groups // parties, capacity)
    pieces = [points[start:stop] for start, stop in zip(cuts, cuts[1:], strict=False)]
    seconds = max(
        model.work(piece, capacity).sum() / speed
        for piece, speed in zip(pieces, speeds, strict=True)
    )
    basis = max(model.basis_vectors(piece, capacity) for piece in pieces)
    several = max(map(len, pieces)) > 1
    rank_bytes = []
    for size in even_sizes(ranks, groups):
        slabs = min(size, model.most_slabs)
        rank_bytes += [model.rank_bytes(slabs, basis, several)] * slabs
        rank_bytes += [model.idle_bytes()] * (size - slabs)
    rank_bytes[0] += PLOT_BYTES
    layout = Layout(model, ranks, groups, parties, capacity, np.array(rank_bytes))
    return seconds * -(-realizations // parties), layout


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _size(size: float) -> str:
    return f"{size / 1e9:,.2f} GB"
