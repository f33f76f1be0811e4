"""Error estimates: from residuals to a bound on each eigenvalue, and whether that is enough."""

from dataclasses import dataclass

import numpy as np

from parbloch.solvers.problem import EigenProblem, Goal

# Each Ritz pair's error is bounded on its own. This factor covers their coupling to each other.
_SAFETY = 1.25
# A spare value may be in error by this fraction of its distance above the last wanted value. That
# is accurate enough to show that it is not one of the wanted eigenvalues.
_SPARE_FRACTION = 0.1
# Until the guard has measured the floor, assume that it is this many times the last wanted value.
_ASSUMED_FLOOR = 1.2


@dataclass(frozen=True)
class Accuracy:
    """Judges Ritz values by their residuals.

    `floor` is the lowest Rayleigh quotient of any vector orthogonal to the trial space, if known.
    Every allowed error is multiplied by `tightening`.
    """

    problem: EigenProblem
    goal: Goal
    floor: float | None = None
    tightening: float = 1.0

    def bounds(self, values: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """How far each Ritz value may lie above its eigenvalue.

        `residuals` is (values, 2), from `Block.precondition`: r* P r, and the squared length of
        P r. The error is r* (B - lambda)^-1 r, where B is the problem restricted to the vectors
        orthogonal to the trial space. For a residual of short waves, B is far above lambda and the
        error is r* P r. For one of long waves it is up to floor / (floor - lambda) times more. The
        length of P r tells which kind the residual is. As the gap below the floor closes, the
        bound goes over from quadratic to linear in r.
        """
        top, shift = values[self.goal.bands - 1], self.problem.shift
        floor = max(_ASSUMED_FLOOR * top, values[-1]) if self.floor is None else self.floor
        level = np.clip(values, 0, max(top, 0))
        gap = np.maximum(floor - level, 0)
        energy, length = np.abs(residuals.T)
        outside = np.maximum(floor, level) + shift
        coupling = np.minimum(outside * energy, gap * energy + outside * (level + shift) * length)
        denominator = gap + np.sqrt(gap**2 + 4 * coupling)
        return _SAFETY * 2 * coupling / np.where(denominator > 0, denominator, 1)

    def allowed(self, values: np.ndarray) -> np.ndarray:
        """The largest of `bounds` that each value may have."""
        problem, bands = self.problem, self.goal.bands
        # No iteration gets below the rounding error. A tighter tolerance ends in flagged values.
        allowed = 2 * max(self.goal.tolerance - problem.rounding, problem.rounding) * values
        height = values - values[bands - 1]
        allowed[bands:] = np.maximum(allowed, _SPARE_FRACTION * height)[bands:]
        allowed[: problem.nullity] = np.inf
        return self.tightening * allowed

    def met(self, values: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        return self.bounds(values, residuals) <= self.allowed(values)

    def errors(self, values: np.ndarray, bounds: np.ndarray, others_above: float) -> np.ndarray:
        """Relative errors of sqrt(values), given that all other eigenvalues are `others_above`."""
        # Bands are numbered in ascending order. If a higher Ritz value could really lie below this
        # one, then it would be this band, so its lower bound counts here too.
        lowest = np.minimum.accumulate((values - bounds)[::-1])[::-1]
        bounds = np.maximum(bounds, values - np.minimum(lowest, others_above))
        errors = np.ones_like(values)
        np.divide(bounds + self.problem.value_rounding, 2 * values, out=errors, where=values > 0)
        errors += self.problem.rounding
        errors[: self.problem.nullity] = 0
        return errors
