"""The longest plane waves, which make up nearly all of each low mode."""

from collections.abc import Callable

import numpy as np

from parbloch.discretization.fourier.waves import Waves, longest_waves
from parbloch.discretization.medium import Medium, acoustic_tensor

# The core has this many waves, and so many more for each vector of the block.
_WAVES, _WAVES_PER_VECTOR = 100, 4
# Scattering blurs the frequency of each plane wave. So none is taken to be nearer to resonance than
# this fraction of the eigenvalue.
_DETUNING = 0.3


class LongWaves:
    """The `Core` of the Fourier operator, for a block of `count` vectors at the k of `waves`."""

    def __init__(self, medium: Medium, waves: Waves, count: int, is_easy: bool) -> None:
        cell, team = medium.cell, medium.slab.team
        indices = team.agree(longest_waves, cell, waves.k, _WAVES + _WAVES_PER_VECTOR * count)
        held, columns = waves.locate(indices, len(cell.components))
        self.entries = columns.ravel()
        # The preconditioner is the inverse for the softest solid, so the gains get its scale. At a
        # high contrast the mean solid is no guide, and any gain costs iterations.
        self.is_easy, self._scale = is_easy, is_easy / medium.softest
        mean = (medium.voigt + medium.reuss) / 2
        tensors = acoustic_tensor(cell, mean, waves.vectors(indices[held]))
        values, polarizations = np.linalg.eigh(tensors)
        self._values, self._polarizations = np.maximum(values, 1e-9), polarizations
        self._real = waves.within.dtype

    def resonance(self, value: float) -> Callable[[np.ndarray], np.ndarray]:
        """In the mean solid, a wave of eigenvalue w responds with 1 / (w - value), not 1 / w."""
        own, axes = self._values, self._polarizations
        gain = np.maximum(1 / np.maximum(own - value, _DETUNING * value) - 1 / own, 0)
        blocks = (axes * (self._scale * gain[:, None]) @ axes.swapaxes(1, 2)).astype(self._real)

        def respond(force: np.ndarray) -> np.ndarray:
            # The blocks are real, so they act on the real and the imaginary part alike.
            parts = force.view(self._real).reshape(*own.shape, 2)
            return (blocks @ parts).ravel().view(force.dtype)

        return respond
