"""The residuals, velocities and polarisations of modes, estimated from a `WaveSample`."""

import numpy as np

from parbloch.discretization.fourier.bloch import BlochOperator

# A residual's estimate is raised by this many standard errors.
_MARGIN = 3.0


class SketchedModes:
    """The `ModeSketch` of some modes at the operator's wave vector.

    `q`, (3, waves), are the sample's wave vectors there. The other arrays are complex, of the shape
    (modes, fields, waves), and hold u, M u and the stress. All methods are collective.
    """

    def __init__(
        self,
        operator: BlochOperator,
        q: np.ndarray,
        chance: np.ndarray,
        displacement: np.ndarray,
        inertia: np.ndarray,
        stress: np.ndarray,
    ) -> None:
        self._operator, self._q, self._chance = operator, q, chance
        real = np.finfo(operator.dtype).dtype
        # The kernels see each mode as one plane of a grid.
        self._u, self._inertia, self._stress = (
            np.ascontiguousarray(fields).view(real) for fields in (displacement, inertia, stress)
        )
        self._across = np.zeros((len(stress), 4), real)
        self._within = np.zeros((4, 2 * len(chance)), real)
        self._within[:3] = q.repeat(2, axis=1)

    def residuals(self, values: np.ndarray) -> np.ndarray:
        operator, kernels = self._operator, self._operator.kernels
        r, step = np.empty_like(self._u), np.empty_like(self._u)
        waves = self._across, self._within
        kernels.divergence(self._stress, *waves, operator.force_terms, 0.0, r, r)
        r -= values.astype(r.dtype)[:, None, None] * self._inertia
        entries = operator.components * (operator.components + 1) // 2
        inverse = np.empty((1, entries, len(self._chance)), r.dtype)
        operator.invert_reference(np.zeros((1, 3)), np.ascontiguousarray(self._q), inverse)
        for mode in range(len(r)):
            kernels.multiply_by_blocks(inverse, r[mode, None], step[mode, None], np.zeros(2))
        parts = np.array([np.einsum("mcp,mcp->mp", left, step) for left in (r, step)], float)
        parts = parts[..., 0::2] + parts[..., 1::2]
        total, variance = operator.team.sum([parts.sum(axis=2), parts**2 @ (1 - self._chance)])
        return (total + _MARGIN * np.sqrt(variance)).T * [1, operator.medium.heaviest]

    def gradients(self) -> np.ndarray:
        operator, flux = self._operator, np.zeros((len(self._u), 4))
        for stress, u, out in zip(self._stress, self._u, flux, strict=True):
            operator.kernels.energy_flux(stress[None], operator.force_terms, u[None], out)
        return 2 * operator.team.sum(flux[:, :3])

    def longitudinal_norms(self) -> tuple[np.ndarray, np.ndarray]:
        return self._operator.norms_along_waves(self._u[:, None], self._across[:1], self._within)
