"""The one interface to the eigensolvers: the lowest bands at one wave vector, none missing."""

from collections.abc import Callable
from itertools import count as counter

import numpy as np

from parbloch.solvers.eigen import lobpcg, subspace
from parbloch.solvers.eigen.accuracy import Accuracy
from parbloch.solvers.eigen.guard import search_outside
from parbloch.solvers.eigen.verification import examine
from parbloch.solvers.linalg.block import Block
from parbloch.solvers.problem import EigenProblem, Goal, Guesses, Modes, is_small

# Fills the given rows with start vectors, as far as it can, and says how many it filled.
Start = Callable[[np.ndarray], int]

_NOISE = 0.03
# A mode found this close above the wanted ones joins the block, while there is room.
_WELCOME = 1.1
_ROOM = 12
# The share of the allowed error that an anchor aims at, since its neighbours inherit its error.
_ANCHOR_AIM = 0.2


class Eigensolver:
    """Solves the problem at its current wave vector. Its work space lasts between solves.

    After a solve, `block.x[:count]` are the modes and spare vectors, and nothing orthogonal to
    them is below `floor`.
    """

    def __init__(self, problem: EigenProblem, goal: Goal, method: str) -> None:
        self.problem, self.goal, self.method = problem, goal, method
        self.block = Block(problem, 0)
        self.count, self.floor = 0, 0.0
        self._seeds = counter()

    def solve(self, start: Start | None = None, anchor: bool = False) -> Modes:
        """Solve from `start`, or else from the guesses. An anchor's modes must serve others too."""
        if is_small(self.problem.unknowns, self.goal.bands):
            return self._solve_whole()
        problem, bands = self.problem, self.goal.bands
        guesses = problem.guesses(bands)
        count = rows = guesses.count
        self._seeds = counter()
        self._reserve(3 * (max(count, bands + _ROOM) + _ROOM))
        block = self.block
        if self.method == "krylovschur":
            rows = self._start_by_krylov_schur(guesses, start)
        else:
            self._start(guesses, start, block.x[:count])
        guesses.fill(block.x[: problem.soft])
        block.apply(0, rows)
        return self._converge(
            block.diagonalize(rows, count), guesses, _ANCHOR_AIM if anchor else 1.0
        )

    def previous(self, rows: np.ndarray) -> int:
        """A `Start` from the last solve."""
        count = min(self.count, len(rows))
        if not np.shares_memory(rows[0], self.block.x[0]):
            for row in reversed(range(count)):
                rows[row] = self.block.x[row]
        return count

    def _reserve(self, capacity: int) -> None:
        if len(self.block.x) < capacity:
            kept, self.block = self.block.x[: self.count], Block(self.problem, capacity)
            self.block.x[: len(kept)] = kept

    def _start(self, guesses: Guesses, start: Start | None, rows: np.ndarray) -> None:
        given = 0 if start is None else start(rows)
        guesses.fill(rows[given:], given)
        # Plane waves may lack a mode's symmetry; noise saves the guard from finding them singly.
        for vector in rows[max(given, self.problem.soft) :]:
            guesses.add_noise(vector, next(self._seeds), _NOISE)

    def _start_by_krylov_schur(self, guesses: Guesses, start: Start | None) -> int:
        """Put Krylov-Schur's modes first, and the start vectors after them as spare ones."""
        from parbloch.solvers.eigen.krylovschur import krylov_schur

        block, bands, soft = self.block, self.goal.bands, self.problem.soft
        room = max(bands, soft)
        spare = block.x[room : room + guesses.count]
        self._start(guesses, start, spare)
        found = krylov_schur(self.problem, self.goal, spare[:bands], block.x[:room])
        block.apply_mass(0, found)
        block.project(found, spare[soft:])
        for row in range(found, room):
            block.x[row] = 0
            guesses.add_noise(block.x[row], next(self._seeds), 1.0)
        return room + guesses.count

    def _converge(self, values: np.ndarray, guesses: Guesses, aim: float) -> Modes:
        """Iterate, guard and examine, until the guard finds nothing and the examination passes."""
        block, goal = self.block, self.goal
        iterate = subspace.iterate if self.method == "subspace" else lobpcg.iterate
        capacity = guesses.count + _ROOM - 1
        accuracy = Accuracy(self.problem, goal, aim=aim)
        attempts = 0
        for additions in range(capacity + goal.bands, -1, -1):
            values, residuals = iterate(block, values, accuracy.met, goal)
            count, top = len(values), values[goal.bands - 1]
            stalled = not accuracy.met(values, residuals).all() or additions == 0
            if accuracy.floor is None:
                welcome = top * (_WELCOME if count < capacity else 1 - goal.tolerance)
                value, floor = search_outside(
                    block, values, goal, guesses, next(self._seeds), welcome
                )
                if value < welcome and not stalled:
                    values = block.diagonalize(count + 1, min(count + 1, capacity))
                    continue
                accuracy = Accuracy(self.problem, goal, floor)
                if not (stalled or accuracy.met(values, residuals).all()):
                    continue
            assert accuracy.floor is not None
            self.count, self.floor = count, accuracy.floor
            checked = self._through_degeneracy(values)
            lowest = (values - accuracy.bounds(values, residuals))[checked:].min(initial=self.floor)
            modes = examine(block, checked, accuracy, lowest)
            attempts += 1
            if modes.converged or stalled or attempts == 3:
                break
            block.apply(0, count)
            values = block.diagonalize(count, count)
        return modes

    def _through_degeneracy(self, values: np.ndarray) -> int:
        """The wanted bands, and the spare ones that cannot be told from the last of them."""
        equal = values[self.goal.bands - 1] * (1 + 4 * self.goal.tolerance + 1e-8)
        return max(self.goal.bands, self.problem.nullity, int(np.searchsorted(values, equal)))

    def _solve_whole(self) -> Modes:
        problem = self.problem
        count = problem.unknowns
        self._reserve(count)
        block = self.block
        first = sum(problem.team.gather(problem.size)[: problem.team.rank])
        block.x[:count] = np.eye(count, problem.size, -first)
        block.apply(0, count)
        values = block.diagonalize(count, count)
        # Nothing lies outside the block; any floor far above it says so.
        self.count, self.floor = count, 1e6 * (1 + values[-1])
        accuracy = Accuracy(problem, self.goal, self.floor)
        return examine(block, self._through_degeneracy(values), accuracy, self.floor)
