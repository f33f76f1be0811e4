"""Error estimates: from residuals to a bound on each eigenvalue, and whether that is enough."""

from dataclasses import dataclass

import numpy as np

from parbloch.solvers.problem import EigenProblem, Goal

# Covers the coupling through spare vectors, which the estimate of each pair leaves out.
_SAFETY = 1.25
# A spare value may be wrong by this share of its height above the wanted ones. Then it cannot
# belong among them, and the shares of all spare values together stay below 1.
_SPARE_SHARE = 0.1
# Until the guard has measured it, the floor is taken to be this far above the wanted values.
_ASSUMED_FLOOR = 1.2


@dataclass(frozen=True)
class Accuracy:
    """`floor` is the lowest Rayleigh quotient of any vector orthogonal to the trial space.

    `aim` tightens every allowance by its factor.
    """

    problem: EigenProblem
    goal: Goal
    floor: float | None = None
    aim: float = 1.0

    def bounds(self, values: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """How far each value may lie above its eigenvalue; `residuals` is from Block.correction.

        The error is r* (B - lambda)^-1 r, with B the pencil outside the trial space. That is
        r* P r for a residual of short waves, and up to floor / (floor - lambda) times more for
        one of long waves, which the length of P r tells apart. Without a gap it is linear in r.
        """
        top, shift = values[self.goal.bands - 1], self.problem.shift
        floor = max(_ASSUMED_FLOOR * top, values[-1]) if self.floor is None else self.floor
        level = np.clip(values, 0, max(top, 0))
        gap = np.maximum(floor - level, 0)
        energy, length = np.abs(residuals.T)
        reach = np.maximum(floor, level) + shift
        coupling = np.minimum(reach * energy, gap * energy + reach * (level + shift) * length)
        denominator = gap + np.sqrt(gap**2 + 4 * coupling)
        return _SAFETY * 2 * coupling / np.where(denominator > 0, denominator, 1)

    def allowed(self, values: np.ndarray) -> np.ndarray:
        """The bound that each value must meet."""
        problem, bands = self.problem, self.goal.bands
        # A tolerance below the rounding error is flagged, not chased.
        allowed = 2 * max(self.goal.tolerance - problem.rounding, problem.rounding) * values
        allowed[bands:] = np.maximum(allowed, _SPARE_SHARE * (values - values[bands - 1]))[bands:]
        allowed[: problem.nullity] = np.inf
        return self.aim * allowed

    def met(self, values: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        return self.bounds(values, residuals) <= self.allowed(values)

    def errors(self, values: np.ndarray, bounds: np.ndarray, unseen: float) -> np.ndarray:
        """Relative errors of sqrt(values), if no other eigenvalue can be below `unseen`."""
        # An eigenvalue may be as low as any higher value's could be, since they are sorted.
        reach = np.minimum.accumulate((values - bounds)[::-1])[::-1]
        bounds = np.maximum(bounds, values - np.minimum(reach, unseen))
        errors = np.ones_like(values)
        np.divide(bounds, 2 * values, out=errors, where=values > 0)
        errors += self.problem.rounding
        errors[: self.problem.nullity] = 0
        return errors
