"""The preconditioner `multigrid`: one V-cycle of PyAMG's smoothed aggregation, on one rank."""

from typing import Any

import numpy as np
from pyamg import smoothed_aggregation_solver

from parbloch.discretization.elements.assembled import assemble
from parbloch.discretization.elements.matrices import Matrices
from parbloch.discretization.elements.rigid import rigid_motions
from parbloch.solvers.linalg.products import add_multiple

# Couplings below this share of the diagonal do not join nodes into one aggregate. That keeps a soft
# phase apart from a stiff one.
_STRENGTH = 0.01
_SMOOTHING_STEPS = 5


class Multigrid:
    """The coarse levels keep the rigid motions of each aggregate.

    The finest level is smoothed with our own products, element by element. They are ten times as
    fast as a sweep over the assembled matrix.
    """

    def __init__(self, matrices: Matrices) -> None:
        self._matrices, self._shift = matrices, 0.0
        self._solver: Any = None
        size = matrices.components * matrices.mesh.nodes
        self._x, self._residual, self._step = np.empty((3, size), complex)

    def prepare(self, shift: float) -> None:
        matrices, self._solver, self._shift = self._matrices, None, shift
        index, element = matrices.mesh.node_index, matrices.element
        motions = rigid_motions(matrices.medium.cell, index.T @ element.edges)
        motions = motions * np.exp(-1j * (matrices.angles * ~element.flat) @ index)[:, None]
        matrix = assemble(matrices, True, shift)
        # Divided by these row sums, the matrix has no eigenvalue above 1 (Gershgorin's theorem).
        scale = matrix.diagonal().real ** -0.5
        self._damping = scale / (abs(matrix) @ scale)
        forward, backward = (("block_gauss_seidel", {"sweep": s}) for s in ("forward", "backward"))
        self._solver = smoothed_aggregation_solver(
            matrix,
            np.ascontiguousarray(motions.reshape(len(motions), -1).T),
            strength=("symmetric", {"theta": _STRENGTH}),
            # Local weights need no estimate of a spectral radius, which would be random.
            smooth=("jacobi", {"weighting": "local"}),
            presmoother=[None, forward],
            postsmoother=[None, backward],
            improve_candidates=None,
            max_coarse=400,
            coarse_solver="splu",
        )

    def solve(self, r: np.ndarray, out: np.ndarray) -> None:
        finest, *coarser = self._solver.levels
        if not coarser:
            out[:] = self._cycle([finest], r.astype(complex))
            return
        self._x[:], self._residual[:] = 0, r
        self._smooth(r)
        self._x += finest.P @ self._cycle(coarser, finest.R @ self._update_residual(r))
        self._update_residual(r)
        self._smooth(r)
        out[:] = self._x

    def destroy(self) -> None:
        self._solver = None

    def _smooth(self, r: np.ndarray) -> None:
        """Improve `_x` from its `_residual`, by a Chebyshev polynomial of the fourth kind."""
        step, residual = self._step, self._residual
        step[:] = 0
        for n in range(1, _SMOOTHING_STEPS + 1):
            if n > 1:
                self._update_residual(r)
            residual *= self._damping
            step *= (2 * n - 3) / (2 * n + 1)
            add_multiple(step, (8 * n - 4) / (2 * n + 1), residual, step)
            self._x += step

    def _update_residual(self, r: np.ndarray) -> np.ndarray:
        self._matrices.apply(self._x, self._residual, True, self._shift)
        return np.subtract(r, self._residual, out=self._residual)

    def _cycle(self, levels: list[Any], force: np.ndarray) -> np.ndarray:
        """PyAMG's own cycle would also compute two residuals, only to report them."""
        level, *coarser = levels
        if not coarser:
            return self._solver.coarse_solver(level.A, force)
        x = np.zeros_like(force)
        level.presmoother(level.A, x, force)
        x += level.P @ self._cycle(coarser, level.R @ (force - level.A @ x))
        level.postsmoother(level.A, x, force)
        return x
