"""Divide the ranks into pools for the values of a series, and the values among the pools."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parbloch.errors import InputError
from parbloch.job.layout import Layout, Nodes, check_groups, choose_layout
from parbloch.parallel.groups import even_sizes
from parbloch.parallel.nodes import Node
from parbloch.studies.interface import Study


class Pool(NamedTuple):
    first_rank: int
    layouts: dict[int, Layout]  # by the index of each value that it solves


def choose_pools(
    studies: Sequence[Study], finished: Sequence[bool], nodes: Nodes, groups: int | None
) -> list[Pool]:
    """As many pools as fit in memory, since values need no messages between them."""
    ranks = sum(len(node.ranks) for node in nodes)
    check_groups(groups, ranks)
    # A finished value is only read, and its files are written again.
    costs = np.array([_cost(study) for study in studies]) * np.where(finished, 1e-3, 1)
    most = min(groups or ranks, max(list(finished).count(False), 1))
    counts = sorted({min(ranks // size, most) for size in range(1, ranks + 1)} - {1}, reverse=True)
    for count in counts:
        try:
            return _assign(studies, costs, nodes, groups, count)
        except InputError:
            continue
    return _assign(studies, costs, nodes, groups, 1)


def _cost(study: Study) -> float:
    work = study.work(study.typical_tasks(), 0) * (study.case.realizations or 1)
    return work * study.discretization.unknowns


def _assign(
    studies: Sequence[Study], costs: np.ndarray, nodes: Nodes, groups: int | None, count: int
) -> list[Pool]:
    """The dearest value that is left goes to the pool that would finish it first."""
    sizes = np.array(even_sizes(sum(len(node.ranks) for node in nodes), count))
    pools = [Pool(first, {}) for first in (np.cumsum(sizes) - sizes).tolist()]
    loads = np.zeros(count)
    for index in np.argsort(-costs, kind="stable").tolist():
        number = int(np.argmin((loads + costs[index]) / sizes))
        loads[number] += costs[index]
        pool, size, study = pools[number], int(sizes[number]), studies[index]
        own_groups = min(even_sizes(groups, count)[number], size) if groups else None
        own_nodes = _share_of(nodes, range(pool.first_rank, pool.first_rank + size))
        pool.layouts[index] = choose_layout(
            study, own_nodes, own_groups, study.case.realizations or 1
        )
    return pools


def _share_of(nodes: Nodes, ranks: range) -> list[Node]:
    """The nodes as a pool sees them: with its own ranks, and their part of the memory."""
    shares = []
    for node in nodes:
        if places := [place for place, rank in enumerate(node.ranks) if rank in ranks]:
            own = [node.ranks[place] - ranks.start for place in places]
            limits = tuple(node.process_limits[place] for place in places if node.process_limits)
            shares.append(Node(own, node.limit * len(own) / len(node.ranks), node.source, limits))
    return shares
