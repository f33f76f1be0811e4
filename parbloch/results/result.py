"""The result of one run, complete or not."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from parbloch.analysis.equivalent import Homogenized
from parbloch.analysis.gaps import Gap, band_gaps
from parbloch.analysis.states import DensityOfStates, density_of_states
from parbloch.analysis.unfolding import Unfolded, unfold
from parbloch.geometry.cell import Cell
from parbloch.geometry.wavevectors import WaveVectors
from parbloch.results import summary
from parbloch.results.band_structure import Bands
from parbloch.store.quantities import Point


@dataclass(eq=False, repr=False)
class Result(Bands):
    """The bands of one cell, and what follows from them. `Bands` gives shapes and units."""

    cell: Cell
    wavevectors: WaveVectors
    tolerance: float
    case: dict[str, Any]
    versions: dict[str, str]
    notes: list[str]
    density: float
    voigt: np.ndarray
    reuss: np.ndarray
    omega: np.ndarray
    error: np.ndarray
    group_velocity: np.ndarray
    longitudinal: np.ndarray
    solved: np.ndarray
    applications: np.ndarray  # (k,) stiffness applications spent
    solved_in_full: np.ndarray  # (k,) mask: by the eigensolver
    # By index of the wave vector: `Point.wavenumber` and `Point.weight`.
    plane_waves: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    effective_stiffness: np.ndarray | None = None
    unfold_direction: np.ndarray | None = None
    statistics: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def empty(
        cls,
        cell: Cell,
        wavevectors: WaveVectors,
        bands: int,
        tolerance: float,
        case: dict[str, Any],
        versions: dict[str, str],
        notes: list[str],
        density: float,
        voigt: np.ndarray,
        reuss: np.ndarray,
    ) -> "Result":
        """A result with nothing solved yet."""
        count = len(wavevectors.reduced)
        return cls(
            cell=cell,
            wavevectors=wavevectors,
            tolerance=float(tolerance),
            case=case,
            versions=dict(versions),
            notes=list(notes),
            density=float(density),
            voigt=np.asarray(voigt, dtype=float),
            reuss=np.asarray(reuss, dtype=float),
            omega=np.full((count, bands), np.nan),
            error=np.full((count, bands), np.nan),
            group_velocity=np.full((count, bands, 3), np.nan),
            longitudinal=np.full((count, bands), np.nan),
            solved=np.zeros(count, dtype=bool),
            applications=np.zeros(count, dtype=np.int64),
            solved_in_full=np.zeros(count, dtype=bool),
        )

    def fits(self, point: Point) -> bool:
        """Whether the point has one of this result's indices, and its number of bands."""
        shapes = [np.shape(values) for values in (point.omega, point.error, point.longitudinal)]
        return (
            0 <= point.index < len(self.solved)
            and shapes == [(self.bands,)] * 3
            and np.shape(point.group_velocity) == (self.bands, 3)
        )

    def add(self, point: Point) -> None:
        if not self.fits(point):
            raise ValueError(
                f"Point {point.index} with {np.size(point.omega)} bands does not fit a result of "
                f"{len(self.solved)} wave vectors and {self.bands} bands."
            )
        index = int(point.index)
        self.omega[index] = point.omega
        self.error[index] = point.error
        self.group_velocity[index] = point.group_velocity
        self.longitudinal[index] = point.longitudinal
        self.applications[index] = point.applications
        self.solved_in_full[index] = point.solved_in_full
        self.solved[index] = True
        self.plane_waves.pop(index, None)
        if point.wavenumber is not None and point.weight is not None:
            self.plane_waves[index] = point.wavenumber, point.weight
        vars(self).pop("density_of_states", None)

    def point(self, index: int) -> Point:
        """The solved wave vector of that index, as it was added."""
        return Point(
            index,
            self.omega[index],
            self.error[index],
            self.group_velocity[index],
            self.longitudinal[index],
            int(self.applications[index]),
            bool(self.solved_in_full[index]),
            *self.plane_waves.get(index, (None, None)),
        )

    @cached_property
    def density_of_states(self) -> DensityOfStates | None:
        """Defined for a mesh with every wave vector solved."""
        if self.wavevectors.mesh is None or not self.complete:
            return None
        mesh = np.array(self.wavevectors.mesh)[:, None]
        # An axis with one point is not sampled: the states are those of a section of the zone.
        steps = np.where(mesh > 1, self.cell.reciprocal / mesh, 0)
        return density_of_states(self.omega, self.group_velocity, steps, self.converged)

    @property
    def unfolded(self) -> Unfolded | None:
        """The dispersion against true wave number along `unfold_direction`."""
        if self.unfold_direction is None or not self.plane_waves:
            return None
        index = np.array(sorted(self.plane_waves))
        alignment = np.abs(self.wavevectors.direction[index] @ self.unfold_direction)
        return unfold(
            index,
            wavenumber=np.array([self.plane_waves[i][0] for i in index]),
            weight=np.array([self.plane_waves[i][1] for i in index]),
            omega=self.omega[index],
            slope=self.group_velocity[index] @ self.unfold_direction,
            converged=self.converged[index],
            resolved=alignment > 1 - 1e-9,
            tolerance=self.tolerance,
        )

    def _gaps_on(self, segments: tuple[tuple[int, int], ...]) -> list[Gap]:
        # The computed bands may all be slow; a wave at least as fast as this one exists.
        softest = Homogenized(self.cell, self.reuss, self.voigt, self.reuss, self.density)
        speed = float(softest.speeds().max())
        return band_gaps(
            self.k, self.omega, self.error, self.group_velocity, segments, self.tolerance, speed
        )

    def summary(self) -> str:
        lines = summary.of_bands(self) + summary.of_solid(self.homogenized)
        lines += summary.of_states(self, self.density_of_states) + summary.of_unfolding(
            self.unfolded
        )
        return "\n".join(lines + summary.of_statistics(self.statistics))

    def __repr__(self) -> str:
        return f"<Result: {self.bands} bands, {self.solved.sum()}/{self.solved.size} wave vectors>"
