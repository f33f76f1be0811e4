"""The sweep over wave vectors: a few full solves, and a checked reduced basis for the rest."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from parbloch.solvers.eigen.accuracy import Accuracy
from parbloch.solvers.eigen.eigensolver import Eigensolver
from parbloch.solvers.eigen.verification import examine
from parbloch.solvers.linalg.cg import ConjugateGradients
from parbloch.solvers.problem import Modes, is_small
from parbloch.solvers.sweep.anchors import Coverage
from parbloch.solvers.sweep.reduced_basis import ReducedBasis
from parbloch.solvers.sweep.segments import stretches

# The index of a wave vector, its modes, and whether it was solved in full.
Solved = tuple[int, Modes, bool]

# The previous modes are a better start than the guesses only within this distance in k.
_NEAR = 0.1
# The floor must clear the wanted values by this factor for a reduced solution to be trusted.
_CLEARANCE = 1.02
# A reduced solution with a relative error below this is corrected, at most so many times.
_CORRECTABLE, _CORRECTIONS = 3e-3, 4
# Corrections aim at this share of the allowed error, so that they serve the neighbours too.
_AIM = 0.05
# With the modes that fail go those above this share, which would fail at the next point.
_WORTH = 0.4
# Ritz pairs computed beyond the last block's size.
_SPARE = 12
# The basis is a better start than the guesses while its doubt is below this share of the floor.
_REACH = 0.3


def sweep(solver: Eigensolver, points: np.ndarray, capacity: int) -> Iterator[Solved]:
    """Solve each of the folded wave vectors once, in any order, with the problem left at it.

    A basis holds at most `capacity` vectors; with 0, every point is solved in full.
    """
    problem, bands = solver.problem, solver.goal.bands
    if is_small(problem.unknowns, bands):
        capacity = 0
    previous = None
    for stretch in stretches(points, [problem.chart(k) for k in points], capacity, bands):
        if len(stretch) == 1:
            k = points[stretch[0]]
            near = previous is not None and np.linalg.norm(problem.cartesian(k - previous)) < _NEAR
            problem.move_to(k)
            yield stretch[0], solver.solve(solver.previous if near else None), True
            previous = k
            continue
        previous, left = None, np.ones(len(stretch), bool)
        for index, modes, full in _ReducedSweep(solver, points[stretch], capacity).run():
            left[index] = False
            yield stretch[index], modes, full
        # If the basis filled up, its memory goes to each half of what is left.
        for half in np.array_split(stretch[left], 2):
            for index, modes, full in sweep(solver, points[half], capacity) if len(half) else ():
                yield half[index], modes, full


class _ReducedSweep:
    """Serves the points of one stretch from one basis, until that is full."""

    def __init__(self, solver: Eigensolver, points: np.ndarray, capacity: int) -> None:
        problem = solver.problem
        self._solver, self._points = solver, points
        self._basis = ReducedBasis(problem, points, capacity)
        local = self._basis.coordinates(points)
        self._coverage = Coverage(problem.cartesian(points), local, problem.curvature)
        self._inverse = ConjugateGradients(problem, problem.shifted)

    def run(self) -> Iterator[Solved]:
        solver, basis, coverage = self._solver, self._basis, self._coverage
        while coverage.pending.any():
            index = solver.problem.team.agree(coverage.next_point)
            coverage.visit(index)
            solver.problem.move_to(self._points[index])
            start = None
            if len(basis):
                modes, weights = self._solve_reduced(index)
                if modes is not None:
                    yield index, modes, False
                    continue
                if coverage.doubt(index) < _REACH * solver.floor:
                    start = partial(basis.expand, weights)
            modes = solver.solve(start, anchor=bool(coverage.pending.any()))
            yield index, modes, True
            if not (modes.converged and coverage.pending.any() and basis.room >= solver.count):
                return
            basis.extend(solver.block, solver.count)
            coverage.add_anchor(index, solver.floor)

    def _solve_reduced(self, index: int) -> tuple[Modes | None, np.ndarray]:
        """The Ritz pairs if no band can be missing and they pass; and the weights of the lowest."""
        solver, basis, k = self._solver, self._basis, self._points[index]
        problem, goal = solver.problem, solver.goal
        floor = problem.team.agree(self._coverage.floor, index)
        for corrections in range(_CORRECTIONS, -1, -1):
            values, weights = basis.ritz(k, solver.count + _SPARE)
            top = values[goal.bands - 1]
            # A spare value is checked too if it is close enough to belong among the wanted ones.
            doubt = top * (1 + 4 * goal.tolerance) + self._coverage.doubt(index)
            count = max(int(np.searchsorted(values, doubt, "right")), goal.bands, problem.nullity)
            if floor < _CLEARANCE * top or count == solver.count + _SPARE:
                break
            basis.expand(weights, solver.block.x[:count])
            modes = examine(solver.block, count, Accuracy(problem, goal, floor), floor)
            if modes.converged:
                return modes, weights
            rows = np.flatnonzero(modes.excess > _WORTH)
            hopeless = modes.error[: goal.bands].max() > _CORRECTABLE
            if hopeless or not corrections or not 0 < len(rows) <= basis.room:
                break
            self._correct(modes, rows)
            problem.move_to(k)
        return None, weights

    def _correct(self, modes: Modes, rows: np.ndarray) -> None:
        """Add a step of inverse iteration on each of these modes to the basis."""
        block, goal = self._solver.block, self._solver.goal
        for row, step in zip(rows, self._basis.free_rows(len(rows)), strict=True):
            residual = block.form_residual(row, modes.values[row])[0]
            reduction = max(_AIM / modes.excess[row], 1e-3)
            self._inverse.solve(residual, step, goal.max_iterations, reduction)
        # The residuals are orthogonal to the basis, so the steps already are in energy.
        self._basis.admit(block, len(rows))
