"""The layout of a job: how many groups its ranks form, within the memory of its nodes."""

from dataclasses import dataclass

import numpy as np

from parbloch.errors import InputError
from parbloch.parallel.groups import even_sizes
from parbloch.studies.interface import Study

# For each node: its ranks, their memory limit in bytes, and what sets that limit.
Nodes = list[tuple[list[int], float, str]]

# The memory of Python with its libraries, and what the plots add on rank 0.
_BASE_BYTES, _PLOT_BYTES = 215e6, 40e6
# The part of the base that is library code, which the ranks of one node share.
_SHARED_BYTES = 140e6
# Splitting a grid into slabs adds this fraction to the time, for the transposes. The latency of
# their messages adds the time of _LATENCY * sqrt(slabs) unknowns.
_TRANSPOSES, _LATENCY = 0.2, 1500


@dataclass(frozen=True, eq=False)
class Layout:
    """The ranks form `pools`, each with its own realizations. Each pool is split into groups."""

    study: Study
    ranks: int
    groups: int  # in all pools together
    pools: int
    capacity: int  # see `Study`
    rank_bytes: np.ndarray  # (ranks,) estimated peak memory

    def groups_of(self, pool: int) -> int:
        return even_sizes(self.groups, self.pools)[pool]

    def node_bytes(self, ranks: list[int]) -> float:
        """The memory that these ranks need if they are on one node."""
        return float(self.rank_bytes[ranks].sum() - _SHARED_BYTES * (len(ranks) - 1))

    def describe(self) -> list[str]:
        slabs = _slab_counts(self.study, self.ranks, self.groups)
        span = f"{slabs[-1]} to {slabs[0]}" if slabs[0] != slabs[-1] else str(slabs[0])
        idle = self.ranks - sum(slabs)
        return [
            f"layout: {_counted(self.ranks, 'rank')} in {_counted(self.groups, 'group')} of {span} "
            + ("slab" if slabs[0] == 1 else "slabs")
            + (f"; {idle} idle, since the grid has too few planes for them" if idle else ""),
            f"memory estimate: {_gigabytes(self.rank_bytes.max())} a rank, "
            f"{_gigabytes(self.rank_bytes.sum())} in all",
        ]


def group_speeds(study: Study, ranks: int, groups: int) -> list[float]:
    """How many times as fast as one rank each group is."""
    unknowns = study.discretization.unknowns
    return [
        unknowns / ((1 + _TRANSPOSES) * unknowns / slabs + _LATENCY * np.sqrt(slabs))
        if slabs > 1
        else 1.0
        for slabs in _slab_counts(study, ranks, groups)
    ]


def choose_layout(study: Study, nodes: Nodes, groups: int | None, realizations: int) -> Layout:
    """The fastest layout that fits in memory, with `groups` groups if that is given."""
    ranks = sum(len(members) for members, _, _ in nodes)
    if groups is not None and not 1 <= groups <= ranks:
        raise InputError(
            f"--groups {groups}: the groups must number from 1 to the job's "
            f"{_counted(ranks, 'rank')}. Ask for fewer, or start more ranks with mpirun -n."
        )
    most = min(ranks, realizations * study.distinct_tasks)
    candidates = {ranks // size for size in range(1, ranks + 1)} | {realizations}
    counts = [groups] if groups else sorted({min(count, most) for count in candidates})
    options = []
    for count in counts:
        wanted = study.wanted_capacity(_slab_counts(study, ranks, count)[-1])
        # A smaller capacity is slower but still right, so try that before refusing the case.
        for fraction in (1, 0.7, 0.4, 0):
            time, layout = _assess(study, ranks, count, realizations, int(fraction * wanted))
            load, fullest = max((layout.node_bytes(node[0]) / node[1], node) for node in nodes)
            if load <= (0.85 if fraction else 1):
                break
        options.append((max(load, 1), time, count, layout, fullest))
    load, _, _, layout, (members, limit, source) = min(options, key=lambda option: option[:3])
    if load > 1:
        raise study.case.error(
            "cell.grid",
            f"this case needs about {_gigabytes(layout.node_bytes(members))} of memory on a node "
            f"with {_counted(len(members), 'rank')}, but {source} allows {_gigabytes(limit)}. Use "
            "more nodes, a coarser grid or fewer bands" + (", or fewer groups." if groups else "."),
        )
    return layout


def _assess(
    study: Study, ranks: int, groups: int, realizations: int, capacity: int
) -> tuple[float, Layout]:
    """The relative time of a layout, and the layout with its memory."""
    pools = min(groups, realizations)
    speeds = group_speeds(study, ranks // pools, groups // pools)
    shares = study.share(study.typical_tasks(), speeds, capacity)
    time = max(
        study.work(share, capacity) / speed for share, speed in zip(shares, speeds, strict=True)
    )
    slab_counts = _slab_counts(study, ranks, groups)
    working = {slabs: study.working_bytes(shares, slabs, capacity) for slabs in set(slab_counts)}
    rank_bytes = np.full(ranks, _BASE_BYTES + study.library_bytes)
    firsts = np.cumsum([0, *even_sizes(ranks, groups)])
    for first, slabs in zip(firsts, slab_counts, strict=False):
        rank_bytes[first : first + slabs] += working[slabs]
    rank_bytes[0] += _PLOT_BYTES
    layout = Layout(study, ranks, groups, pools, capacity, rank_bytes)
    return time * -(-realizations // pools), layout


def _slab_counts(study: Study, ranks: int, groups: int) -> list[int]:
    """The working ranks of each group."""
    return [min(size, study.discretization.max_slabs) for size in even_sizes(ranks, groups)]


def _counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.2f} GB"
