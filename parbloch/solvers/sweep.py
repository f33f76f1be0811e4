"""The sweep over wave vectors: a few full solves, and a checked reduced basis for the rest."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.optimize import linprog

from parbloch.solvers.accuracy import Accuracy
from parbloch.solvers.basis import ReducedBasis
from parbloch.solvers.eigensolver import Eigensolver, is_small
from parbloch.solvers.examine import examine
from parbloch.solvers.problem import Modes
from parbloch.solvers.stretches import stretches

# The index of a wave vector, its modes, and whether it was solved in full.
Solved = tuple[int, Modes, bool]

# The previous modes are a better start than the guesses only within this distance in k.
_NEAR = 0.1
# The floor must clear the wanted values by this factor for a reduced solution to be trusted.
_CLEARANCE = 1.02


def sweep(solver: Eigensolver, points: np.ndarray, capacity: int) -> Iterator[Solved]:
    """Solve each of the folded wave vectors once, in any order, with the problem left at it.

    A basis holds at most `capacity` vectors; with 0, every point is solved in full.
    """
    problem, bands = solver.problem, solver.goal.bands
    if is_small(problem.unknowns, bands):
        capacity = 0
    previous = None
    for stretch in stretches(points, [problem.chart(k) for k in points], capacity, bands):
        if len(stretch) > 1:
            previous = None
            yield from _sweep_stretch(solver, points, stretch, capacity)
            continue
        k = points[stretch[0]]
        near = previous is not None and np.linalg.norm(problem.cartesian(k - previous)) < _NEAR
        problem.move_to(k)
        yield stretch[0], solver.solve(solver.previous if near else None), True
        previous = k


def _sweep_stretch(
    solver: Eigensolver, points: np.ndarray, stretch: np.ndarray, capacity: int
) -> Iterator[Solved]:
    problem = solver.problem
    coverage = _Coverage(solver, points[stretch], capacity)
    while coverage.pending.any():
        local = coverage.take_next()
        k = points[stretch[local]]
        problem.move_to(k)
        modes, start = None, None
        if coverage.anchors:
            values, weights = coverage.basis.ritz(k, solver.count + solver.goal.bands + 12)
            modes = _reduced_modes(solver, coverage, local, values, weights)
            start = partial(coverage.basis.expand, weights)
        if modes is not None:
            yield stretch[local], modes, False
            continue
        modes = solver.solve(start)
        yield stretch[local], modes, True
        if not modes.converged or coverage.basis.room < solver.count:
            break
        if coverage.pending.any():
            coverage.add_anchor(local)

    # The basis is full, so its memory goes to each half of what is left.
    left = stretch[coverage.pending]
    del coverage, start
    for half in np.array_split(left, 2) if len(left) else ():
        for index, modes, full in sweep(solver, points[half], capacity):
            yield half[index], modes, full


def _reduced_modes(
    solver: Eigensolver, coverage: "_Coverage", local: int, values: np.ndarray, weights: np.ndarray
) -> Modes | None:
    """The Ritz pairs, if no band can be missing from them and they pass the examination."""
    problem, goal = solver.problem, solver.goal
    top = values[goal.bands - 1]
    floor = coverage.floor(local)
    if floor < _CLEARANCE * top:
        return None
    # A spare value is checked too if it is close enough to have been misplaced: the nearest
    # anchor's modes alone miss it by at most the curvature times the squared distance.
    doubt = top * (1 + 4 * goal.tolerance) + problem.curvature * coverage.distance[local] ** 2
    count = max(int(np.searchsorted(values, doubt, "right")), goal.bands, problem.nullity)
    count = coverage.basis.expand(weights, solver.block.x[:count])
    modes = examine(solver.block, count, Accuracy(problem, goal, floor), floor)
    return modes if modes.converged else None


class _Coverage:
    """A stretch's basis, the anchors that built it, and what they say about the other points."""

    def __init__(self, solver: Eigensolver, points: np.ndarray, capacity: int) -> None:
        self._solver = solver
        self.basis = ReducedBasis(solver.problem, points, capacity)
        self._local = self.basis.coordinates(points)
        self._cartesian = solver.problem.cartesian(points)
        self.pending = np.ones(len(points), bool)
        self.distance = np.full(len(points), np.inf)  # to the nearest anchor
        self.anchors: list[int] = []
        self._floors: list[float] = []
        self._planned = self._plan()

    def take_next(self) -> int:
        """The planned anchors first; then the point farthest from any, which is likeliest to fail."""
        planned = [index for index in self._planned if self.pending[index]]
        index = planned[0] if planned else int(np.argmax(np.where(self.pending, self.distance, -1)))
        self.pending[index] = False
        return index

    def add_anchor(self, index: int) -> None:
        """Take in the solver's last solution, which belongs to this point."""
        self.basis.extend(self._solver.block, self._solver.count)
        self.anchors.append(index)
        self._floors.append(self._solver.floor)
        self.distance = np.minimum(self.distance, self._distances(index))

    def floor(self, index: int) -> float:
        """A lower bound on the Rayleigh quotient of anything orthogonal to the basis."""
        return self._solver.problem.team.agree(self._floor, index)

    def _floor(self, index: int) -> float:
        # Such a quotient is above each anchor's floor there, and is a parabola in k of bounded
        # curvature. So it can sag only so far between anchors, and fall only so fast beyond them.
        floors = np.maximum(self._floors, 0)
        sag = self._solver.problem.curvature * self._distances(index)[self.anchors] ** 2
        beyond = np.maximum(np.sqrt(floors) - np.sqrt(sag), 0).max() ** 2
        hull = np.vstack([self._local[self.anchors].T, np.ones(len(floors))])
        between = linprog(sag - floors, A_eq=hull, b_eq=[*self._local[index], 1])
        return float(max(beyond, -between.fun if between.success else 0))

    def _distances(self, index: int) -> np.ndarray:
        return np.linalg.norm(self._cartesian - self._cartesian[index], axis=1)

    def _plan(self) -> list[int]:
        # Long waves need the strains that a mode has only beside k = 0, not at it.
        length = np.linalg.norm(self._cartesian, axis=1)
        first = int(np.argmin(np.where(length > 1e-3, length, np.inf)))
        reach = self._distances(first)
        last = int(np.argmax(reach))
        if self._local.shape[1] > 1 or reach[last] < 0.3:
            return [first, last]
        along = self._local[:, 0] * np.sign(self._local[last, 0])
        return [first, last, *(int(np.argmin(np.abs(along - node))) for node in _T)]


_T = (0.4, -0.4)
