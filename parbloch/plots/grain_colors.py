"""The colours of grains: by their material, or by their orientation."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import hsv_to_rgb

from parbloch.analysis.poles import Symmetry, elastic_symmetry, pole_colors
from parbloch.materials.rotations import euler_to_matrix
from parbloch.microstructure.voxels import Grains

EMPTY, ISOTROPIC = (1.0, 1.0, 1.0), (0.6, 0.6, 0.6)
_PHASE_COLORS = np.array(colormaps["tab10"](np.arange(10)))[:, :3]


class GrainColors:
    """Each method takes an array of grain numbers, and adds an axis of RGB values to its shape."""

    def __init__(self, grains: Grains) -> None:
        self._grains = grains
        self.phases: list[int] = np.unique(grains.phase).tolist()
        self._is_void = np.array([not material.stiffness.any() for material in grains.materials])
        self.solids = [phase for phase in self.phases if not self._is_void[phase]]
        # The anisotropic phases of each symmetry, if the cell has several oriented grains of them.
        self.crystals: dict[Symmetry, list[int]] = {}
        for phase in self.solids:
            symmetry = elastic_symmetry(grains.materials[phase].stiffness)
            if symmetry != "isotropic":
                self.crystals.setdefault(symmetry, []).append(phase)
        anisotropic = [phase for phases in self.crystals.values() for phase in phases]
        if grains.euler is None or np.isin(grains.phase, anisotropic).sum() < 2:
            self.crystals = {}
        self.has_isotropic = len(anisotropic) < len(self.solids)
        self.has_void = len(self.solids) < len(self.phases)

    @property
    def legend(self) -> dict[int, np.ndarray]:
        """The colour of each phase; empty if there are too many to tell apart."""
        if len(self.solids) > len(_PHASE_COLORS):
            return {}
        solids = dict(zip(self.solids, _PHASE_COLORS, strict=False))
        return {phase: solids.get(phase, np.array(EMPTY)) for phase in self.phases}

    def is_void(self, grain: np.ndarray) -> np.ndarray:
        """Without an axis of RGB values."""
        return self._is_void[self._grains.phase[grain]]

    def by_material(self, grain: np.ndarray) -> np.ndarray:
        phase = self._grains.phase[grain].astype(int)
        if self.legend:
            colors = np.array(list(self.legend.values()))[np.searchsorted(self.phases, phase)]
        else:
            # Multiples of irrational numbers give very different colours to consecutive numbers.
            hue, depth, value = (phase * step % 1 for step in (0.6180340, 0.7548777, 0.5698403))
            colors = hsv_to_rgb(np.stack([hue, 0.3 + 0.4 * depth, 0.75 + 0.25 * value], axis=-1))
        return np.where(self.is_void(grain)[..., None], EMPTY, colors)

    def by_direction(self, axis: int, grain: np.ndarray) -> np.ndarray:
        """The inverse pole figure's colour of the crystal direction along this sample axis."""
        assert self._grains.euler is not None
        present, place = np.unique(grain, return_inverse=True)
        colors = np.where(self.is_void(present)[:, None], EMPTY, ISOTROPIC)
        # Row i of R holds the crystal components of sample axis i.
        directions = euler_to_matrix(self._grains.euler[present])[:, axis]
        for symmetry, phases in self.crystals.items():
            own = np.isin(self._grains.phase[present], phases)
            colors[own] = pole_colors(directions[own], symmetry)
        return colors[place.reshape(grain.shape)]
