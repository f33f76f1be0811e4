"""The mean and scatter of several realizations of one case."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from parbloch.analysis.gaps import Gap
from parbloch.analysis.scatter import Scatter, UnfoldedScatter, scatter, unfolded_scatter
from parbloch.errors import InputError
from parbloch.results import summary
from parbloch.results.band_structure import Bands
from parbloch.results.result import Result


class Ensemble(Bands):
    """Arrays are means over `realizations`, except `error`, which is the largest.

    Standard deviations are those of a sample, so NaN for one realization. A gap is the part that
    all realizations share.
    """

    def __init__(self, results: Sequence[Result]) -> None:
        if not results:
            raise InputError("An ensemble needs at least one realization.")
        first = results[0]
        strangers = [str(n) for n, result in enumerate(results) if not comparable(first, result)]
        if strangers:
            raise InputError(
                "These realizations differ from the first in cell, wave vectors or bands: "
                f"{', '.join(strangers)}."
            )
        self.realizations = list(results)
        self.cell, self.wavevectors, self.tolerance = first.cell, first.wavevectors, first.tolerance
        self.case, self.versions = first.case, first.versions
        self.unfold_direction = first.unfold_direction

        def over(name: str) -> Scatter:
            return scatter([getattr(result, name) for result in results])

        self.omega, self.omega_std = over("omega")
        self.error = np.max([result.error for result in results], axis=0)
        self.solved = np.all([result.solved for result in results], axis=0)
        self.group_velocity = over("group_velocity").mean
        self.longitudinal = over("longitudinal").mean
        self.density = float(over("density").mean)
        self.voigt, self.reuss = over("voigt").mean, over("reuss").mean
        self.effective_stiffness = None
        self.effective_stiffness_std: np.ndarray | None = None
        if all(result.effective_stiffness is not None for result in results):
            self.effective_stiffness, self.effective_stiffness_std = over("effective_stiffness")

    @property
    def frequency_std(self) -> np.ndarray:
        return self.omega_std / (2 * np.pi)

    def speeds(self, direction: ArrayLike | None = None) -> Scatter:
        """Mean and scatter of the realizations' `homogenized.speeds(direction)`, in m/s."""
        solids = [result.homogenized for result in self.realizations]
        if None in solids:
            raise InputError("Long-wave speeds need the effective stiffness of every realization.")
        return scatter([solid.speeds(direction) for solid in solids if solid is not None])

    @property
    def unfolded(self) -> UnfoldedScatter | None:
        each = [one for result in self.realizations if (one := result.unfolded) is not None]
        return unfolded_scatter(each) if each else None

    def _gaps_on(self, segments: tuple[tuple[int, int], ...]) -> list[Gap]:
        each = [{gap.band: gap for gap in r._gaps_on(segments)} for r in self.realizations]
        shared = [
            Gap(band, max(g[band].lower for g in each), min(g[band].upper for g in each))
            for band in each[0]
            if all(band in gaps for gaps in each)
        ]
        return [gap for gap in shared if gap.width > 0]

    def summary(self) -> str:
        count = len(self.realizations)
        heading = f"Mean of {count} realization{'s' * (count != 1)}"
        moving = self.omega > 0
        if count > 1 and moving.any():
            relative = 100 * self.omega_std[moving] / self.omega[moving]
            heading += (
                f"; frequencies scatter by {np.median(relative):.2g} % (median), "
                f"at most {relative.max():.2g} %"
            )
        return "\n".join(
            [f"{heading}.", *summary.of_bands(self), *summary.of_solid(self.homogenized)]
        )

    def __repr__(self) -> str:
        return f"<Ensemble: {len(self.realizations)} realizations, {self.bands} bands>"


def comparable(first: Result, second: Result) -> bool:
    return (
        first.omega.shape == second.omega.shape
        and first.cell.kinematics == second.cell.kinematics
        and np.allclose(first.k, second.k, rtol=0, atol=1e-9 * np.abs(first.k).max())
    )
