"""What one run and an ensemble of runs have in common: bands over wave vectors."""

from abc import ABC, abstractmethod
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from parbloch.analysis.equivalent import Homogenized
from parbloch.analysis.gaps import Gap
from parbloch.geometry.cell import Cell
from parbloch.geometry.wavevectors import WaveVectors

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Bands(ABC):
    """Values at wave vectors that are not solved yet are NaN."""

    cell: Cell
    wavevectors: WaveVectors
    tolerance: float
    case: dict[str, Any]
    versions: dict[str, str]
    omega: np.ndarray  # (k, bands) in rad/s
    error: np.ndarray  # (k, bands) estimated relative error of omega
    group_velocity: np.ndarray  # (k, bands, 3) in m/s
    longitudinal: np.ndarray  # (k, bands) from 0, transverse, to 1
    solved: np.ndarray  # (k,) mask
    density: float  # mean, in kg/m^3
    voigt: np.ndarray  # (strains, strains) in Pa, as are the next two
    reuss: np.ndarray
    effective_stiffness: np.ndarray | None
    unfold_direction: np.ndarray | None  # Cartesian unit vector

    @property
    def bands(self) -> int:
        return self.omega.shape[1]

    @property
    def k_reduced(self) -> np.ndarray:
        """(k, 3) in reciprocal lattice vectors."""
        return self.wavevectors.reduced

    @property
    def k(self) -> np.ndarray:
        """(k, 3) Cartesian, in rad/m."""
        return self.k_reduced @ self.cell.reciprocal

    @property
    def distance(self) -> np.ndarray:
        """(k,) length travelled along a path in rad/m, breaks not counted; else zeros."""
        steps = np.linalg.norm(np.diff(self.k, axis=0), axis=1)
        travelled = np.zeros(len(self.k))
        for first, last in self.wavevectors.segments:
            travelled[first + 1 : last + 1] = steps[first:last]
        return np.cumsum(travelled)

    @property
    def frequency(self) -> np.ndarray:
        """(k, bands) in Hz."""
        return self.omega / (2 * np.pi)

    @property
    def converged(self) -> np.ndarray:
        """(k, bands) mask: the value exists and its error is within the tolerance."""
        return self.error <= self.tolerance

    @property
    def flagged(self) -> np.ndarray:
        """(k, bands) mask: the value exists but misses the tolerance."""
        return self.solved[:, None] & ~self.converged

    @property
    def complete(self) -> bool:
        return bool(self.solved.all())

    @property
    def homogenized(self) -> Homogenized | None:
        """The equivalent homogeneous solid, if the effective stiffness was computed."""
        if self.effective_stiffness is None:
            return None
        return Homogenized(
            self.cell, self.effective_stiffness, self.voigt, self.reuss, self.density
        )

    @property
    def gaps(self) -> list[Gap]:
        """The gaps that are complete along the path."""
        return self._gaps_on(self.wavevectors.segments)

    @property
    def segment_gaps(self) -> list[list[Gap]]:
        """The gaps on each of `wavevectors.segments`."""
        return [self._gaps_on((segment,)) for segment in self.wavevectors.segments]

    @abstractmethod
    def _gaps_on(self, segments: tuple[tuple[int, int], ...]) -> list[Gap]: ...

    @abstractmethod
    def summary(self) -> str:
        """A few lines on what was solved and found."""

    def plot(
        self,
        path: str | PathLike[str] | None = None,
        *,
        units: str | None = None,
        color: str | None = None,
        homogenized: bool | None = None,
        reference_speed: float | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the bands, on `ax` if given, and save them to `path` if given.

        `units` is Hz, rad/s or normalized, which is omega L / (2 pi c0) with c0 the
        `reference_speed` in m/s. `color` is none or polarization. `homogenized` overlays the
        equivalent homogeneous solid. An option left at None is taken from the case.
        """
        from parbloch.plots.band_plot import plot_bands
        from parbloch.plots.figures import PlotOptions, save_figure

        options = PlotOptions.of(self, units, color, homogenized, reference_speed)
        figure = plot_bands(self, options, ax)
        if path is not None:
            save_figure(figure, path)
        return figure
