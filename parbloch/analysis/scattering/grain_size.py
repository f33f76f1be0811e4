"""The scale of the grains that gave a measured curve, or the reason why the curve cannot fix it."""

from dataclasses import dataclass, replace
from enum import Enum
from itertools import pairwise

import numpy as np
from scipy import stats

from parbloch.analysis.scattering.master_curve import MasterCurve
from parbloch.analysis.scattering.scale_profile import Points, Profile, scale_profile

# Beyond one for each parameter, this many points are needed to judge the noise.
SPARE_POINTS = 2
# A scale is ruled out at this many standard deviations.
_RULED_OUT = 3.0
# The size counts as fixed if the scales that are not ruled out span at most this factor.
_WIDEST_SPAN = 2.5
# The model fits badly if the points scatter by more than the first fraction, or if they depart from
# it by more than the second in a smooth way that noise would not produce.
_MOST_SCATTER, _MOST_SMOOTH_MISFIT = 0.3, 0.04


class Verdict(Enum):
    FITTED = "fitted"
    TOO_FEW_POINTS = "too_few_points"
    OUT_OF_RANGE = "out_of_range"
    NO_SCATTERING = "no_scattering"
    AMBIGUOUS = "ambiguous"
    BAD_FIT = "bad_fit"


@dataclass(frozen=True, eq=False)
class SizeFit:
    verdict: Verdict
    used: np.ndarray  # (points,) False for those that were dropped, as outside the simulated range
    profile: Profile | None = None  # of the last fit that was made
    least_error: float = 0.0  # relative; what the simulation's error leaves of any scale

    @property
    def scale(self) -> float:
        """The measured grains' size over the simulated ones'; NaN unless it is fixed."""
        return self.profile.scale if self.profile and self.verdict is Verdict.FITTED else np.nan

    @property
    def scale_error(self) -> float:
        """Its standard error, from the noise and from the simulated curve's own error."""
        if self.profile is None or self.verdict is not Verdict.FITTED:
            return np.nan
        # Two standard deviations feel the profile's wider shape, which one would miss.
        ranges = self.profile.intervals(_level(2, self.profile))
        return max((ranges[-1][1] - ranges[0][0]) / 4, self.least_error * self.scale)

    @property
    def plausible(self) -> list[tuple[float, float]]:
        """The ranges of the scale that are not ruled out. An open end is 0 or inf."""
        return self.profile.intervals(_level(_RULED_OUT, self.profile)) if self.profile else []


def fit_grain_size(master: MasterCurve, points: Points) -> SizeFit:
    """Fit the scale, and fit again without any points that it puts outside the simulated range."""
    used = np.ones(len(points.frequency), bool)
    needed = points.parameters + SPARE_POINTS
    if len(np.unique(points.frequency)) < needed:
        return SizeFit(Verdict.TOO_FEW_POINTS, used)
    passes = 0
    while True:
        kept = replace(
            points,
            frequency=points.frequency[used],
            attenuation=points.attenuation[used],
            error=points.error[used],
        )
        profile = scale_profile(master, kept)
        fit = SizeFit(Verdict.FITTED, used, profile)
        inside, passes = master.covers(profile.scale * points.frequency), passes + 1
        # A dropped point may return once the scale has settled, but must not come and go for ever.
        if passes > 2:
            inside &= used
        is_bad = profile.scatter > _MOST_SCATTER or profile.smooth_misfit > _MOST_SMOOTH_MISFIT
        if profile.excess_without_scattering < _level(_RULED_OUT, profile):
            verdict = Verdict.BAD_FIT if is_bad else Verdict.NO_SCATTERING
            return replace(fit, verdict=verdict if used.all() else Verdict.OUT_OF_RANGE)
        if len(np.unique(points.frequency[inside])) < needed:
            return replace(fit, verdict=Verdict.OUT_OF_RANGE, used=inside)
        if (inside == used).all():
            is_wide = fit.plausible[-1][1] > _WIDEST_SPAN * fit.plausible[0][0]
            if is_bad or is_wide or _has_rival(fit):
                return replace(fit, verdict=Verdict.BAD_FIT if is_bad else Verdict.AMBIGUOUS)
            return replace(fit, least_error=_least_error(master, kept, profile.scale))
        # Which points to drop depends on the valley, so that must be settled first.
        if _has_rival(fit) and not is_bad:
            return replace(fit, verdict=Verdict.AMBIGUOUS)
        used = inside


def _least_error(master: MasterCurve, points: Points, scale: float) -> float:
    """The relative error of the scale that no precision of the measurement can remove.

    Precise data fix the scale by the curve's shape, but one cell's shape is in error too.
    Attenuation grows at most as the cube of the size, so a third of its error always remains.
    """
    frequency = scale * points.frequency
    scattering = master(frequency) / scale
    share = scattering / np.maximum(scattering, np.abs(points.attenuation))
    return float(np.average(master.relative_error(frequency), weights=share)) / 3


def _has_rival(fit: SizeFit) -> bool:
    """Whether a second valley stands clear of the best one, and is no mere ripple on its side."""
    ranges = fit.plausible
    return any(high[0] > 1.1 * low[1] for low, high in pairwise(ranges))


def _level(deviations: float, profile: Profile) -> float:
    """The rise of chi-square at that many standard deviations, for noise that is itself fitted."""
    return float(stats.t.isf(stats.norm.sf(deviations), profile.freedom) ** 2)
