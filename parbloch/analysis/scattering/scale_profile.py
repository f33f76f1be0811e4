"""Chi-square against the scale s, for the model alpha(f) = master(s f) / s + a f + b.

At each s the model is linear in a, in b and in the modes of the master curve's error. The modes are
fitted too, each at the cost of its square, so the profile includes the simulation's error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import brentq

from parbloch.analysis.scattering.master_curve import MasterCurve

_STEP = 0.05  # of the scan, in log(s)
# The scan goes on until all the points are these factors below and above the simulated range.
_BELOW, _ABOVE = 100.0, 4.0
_VALLEYS, _ZOOMS, _ZOOM = 3, 2, 6  # the lowest valleys are scanned again, in ever finer steps
# Outside the simulated range, these power laws are tried. Each is trusted to this fraction for each
# factor of e in frequency.
_STEEPNESS, _GUESS_ERROR = np.linspace(0, 1, 7), 0.15
_FIRST_SCATTER, _LEAST_SCATTER = 0.05, 0.002
# The scatter is relative to the model's value, but no less than to one of these fractions of its
# largest value. Any but the first must raise twice the log-likelihood by the second number.
_FLOORS, _FLOOR_EVIDENCE = np.array([0, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1]), 6.0
_LEAST_FLOOR = 1e-9
_REWEIGHTINGS = 3
# Neighbouring residuals count as correlated above this many standard deviations of chance.
_CORRELATION_EVIDENCE = 2.5
_CHUNK = 2**16  # scales times points that are fitted at once


@dataclass(frozen=True, eq=False)
class Points:
    """The measured values, and the terms that are fitted to them besides the scattering."""

    frequency: np.ndarray  # (points,) in Hz, rising
    attenuation: np.ndarray  # (points,) in Np/m
    error: np.ndarray  # (points,) in Np/m; zero if unknown
    absorption: bool = True
    offset: bool = True

    @property
    def parameters(self) -> int:
        return 1 + self.absorption + self.offset


class _Fits(NamedTuple):
    """The linear fits at several scales. The first axis of each array runs over the scales."""

    chi_square: np.ndarray
    absorption: np.ndarray  # a, in Np/m/Hz
    offset: np.ndarray  # b, in Np/m
    scattering: np.ndarray  # (scales, points) in Np/m, with the fitted modes of the error
    guess_error: np.ndarray  # (scales, points) in Np/m; zero inside the simulated range
    fitted: np.ndarray  # the effective number of linear parameters


@dataclass(frozen=True, eq=False)
class Profile:
    log_scale: np.ndarray  # (scales,) rising
    excess: np.ndarray  # (scales,) chi-square over its least value
    excess_without_scattering: float
    absorption: float  # a at the best scale, in Np/m/Hz
    offset: float  # b, in Np/m
    residual: np.ndarray  # (points,) in Np/m
    noise: np.ndarray  # (points,) standard deviations in Np/m
    scatter: float  # the relative noise, beyond the stated errors
    constant_noise: float  # in Np/m, which keeps the smallest values from taking all the weight
    smooth_misfit: float  # the relative misfit that neighbouring points share, or 0
    freedom: float  # the degrees of freedom

    @property
    def scale(self) -> float:
        return float(np.exp(self.log_scale[self.excess.argmin()]))

    def intervals(self, level: float) -> list[tuple[float, float]]:
        """The ranges of the scale in which `excess` is below `level`. An open end is 0 or inf."""
        x, height = self.log_scale, np.sqrt(self.excess) - np.sqrt(level)
        i = np.flatnonzero(np.diff(height < 0))
        ends = np.exp(x[i] + (x[i + 1] - x[i]) * height[i] / (height[i] - height[i + 1])).tolist()
        ends = [0.0] * int(height[0] < 0) + ends + [np.inf] * int(height[-1] < 0)
        return list(zip(ends[::2], ends[1::2], strict=True))


def scale_profile(master: MasterCurve, points: Points) -> Profile:
    """Scan all scales. The noise comes from the best fit, so the two are found in turn."""
    f, measured = points.frequency, points.attenuation
    coarse = np.arange(
        np.log(master.first / f[-1] / _BELOW), np.log(master.last / f[0] * _ABOVE), _STEP
    )
    largest = np.abs(measured).max() or 1.0
    size = np.maximum(median_filter(np.abs(measured), 3, mode="nearest"), 1e-4 * largest)
    noise, scatter = np.hypot(points.error, _FIRST_SCATTER * size), _FIRST_SCATTER
    for remaining in range(_REWEIGHTINGS, -1, -1):
        log_scale, chi_square = _scan(master, points, noise, coarse)
        best = _fit(master, points, noise, log_scale[[chi_square.argmin()]])
        scattering, absorbed, offset = best.scattering[0], best.absorption[0] * f, best.offset[0]
        residual = measured - scattering - absorbed - offset
        freedom = max(len(f) - 1 - float(best.fitted[0]), 1.0)
        if remaining:
            # A negative offset could bring the model to zero, and give one point all the weight.
            size = np.abs(scattering) + absorbed + abs(offset) + _LEAST_FLOOR * largest
            known = points.error**2 + best.guess_error[0] ** 2
            scatter, constant = _noise_levels(residual, known, size, freedom)
            noise = np.hypot(points.error, np.hypot(scatter * size, constant))
    # Points whose noise is correlated, as in a finely sampled spectrum, count as fewer points.
    shared = _neighbour_correlation(residual / noise)
    unexplained = max(np.mean((residual**2 - points.error**2) / size**2), 0)
    if shared:
        alike = min((1 + shared) / (1 - shared), len(f) / 4)
        noise = noise * np.sqrt(alike)
        log_scale, chi_square = _scan(master, points, noise, coarse)
        best = _fit(master, points, noise, log_scale[[chi_square.argmin()]])
    least = chi_square.min()
    without = _linear_fits(points, noise, np.zeros((1, len(f))), np.zeros((1, len(f), 1)), 0 * f)
    return Profile(
        log_scale,
        chi_square - least,
        float(without.chi_square[0] - least),
        float(best.absorption[0]),
        float(best.offset[0]),
        points.attenuation - best.scattering[0] - best.absorption[0] * f - best.offset[0],
        noise,
        scatter,
        constant,
        float(np.sqrt(shared * unexplained)),
        freedom,
    )


def _neighbour_correlation(z: np.ndarray) -> float:
    """The correlation between successive residuals, or 0 if it may be chance."""
    correlation = float(z[1:] @ z[:-1] / (z @ z + 1e-300))
    return correlation if correlation * np.sqrt(len(z)) > _CORRELATION_EVIDENCE else 0.0


def _scan(
    master: MasterCurve, points: Points, noise: np.ndarray, log_scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    def chi_square(x: np.ndarray) -> np.ndarray:
        chunks = np.array_split(x, min(1 + len(x) * len(noise) // _CHUNK, len(x)))
        return np.concatenate([_fit(master, points, noise, chunk).chi_square for chunk in chunks])

    values, step = chi_square(log_scale), _STEP
    for _ in range(_ZOOMS):
        valleys = 1 + np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
        if not valleys.size:
            break
        lowest = valleys[np.argsort(values[valleys])[:_VALLEYS]]
        step /= _ZOOM
        steps = np.arange(1, _ZOOM) * step
        finer = (log_scale[lowest, None] + np.concatenate([-steps, steps])).ravel()
        log_scale, order = np.unique(np.concatenate([log_scale, finer]), return_index=True)
        values = np.concatenate([values, chi_square(finer)])[order]
    return log_scale, values


def _fit(master: MasterCurve, points: Points, noise: np.ndarray, log_scale: np.ndarray) -> _Fits:
    """The best fit at each scale, over the guesses for points outside the simulated range."""
    scale = np.exp(log_scale)[:, None]
    frequency = scale * points.frequency
    modes, guess = master.error_modes(frequency), _GUESS_ERROR * master.distance(frequency)
    curves = master(frequency, _STEEPNESS[:, None, None]) / scale
    # The guess's error is relative to the scattering, but a guess far above the data must not be
    # excused by its own large error.
    errors = guess * np.minimum(curves, np.abs(points.attenuation))
    best = _linear_fits(points, noise, curves[0], modes, errors[0])
    rows = np.flatnonzero(guess.any(axis=1))
    for curve, error in zip(curves[1:], errors[1:], strict=True) if rows.size else ():
        other = _linear_fits(points, noise, curve[rows], modes[rows], error[rows])
        better = other.chi_square < best.chi_square[rows]
        for own, theirs in zip(best, other, strict=True):
            own[rows[better]] = theirs[better]
    return best


def _linear_fits(
    points: Points, noise: np.ndarray, curve: np.ndarray, modes: np.ndarray, guess_error: np.ndarray
) -> _Fits:
    """`curve` and `guess_error` are (scales, points) in Np/m; `modes` has a third axis."""
    f = points.frequency
    deviation = np.broadcast_to(np.hypot(noise, guess_error), curve.shape)
    terms = np.stack([f * points.absorption, np.full(len(f), float(points.offset))], axis=1)
    terms = terms / deviation[..., None]
    lengths = np.linalg.norm(terms, axis=1, keepdims=True) + 1e-300
    design = np.concatenate([terms / lengths, (curve / deviation)[..., None] * modes], axis=2)
    target = (points.attenuation - curve) / deviation
    # The tiny costs keep the equations regular when a term is turned off.
    cost = np.array([1e-12, 1e-12] + [1.0] * modes.shape[2])
    gram, right = design.swapaxes(1, 2) @ design, design.swapaxes(1, 2) @ target[..., None]
    diagonal = np.arange(len(cost))
    gram[:, diagonal, diagonal] = gram[:, diagonal, diagonal] * (1 + 1e-12) + cost
    inverse = np.linalg.inv(gram)
    x = (inverse @ right)[..., 0]
    # Where the absorption comes out negative, the best fit with a >= 0 has a = 0.
    x -= inverse[:, 0] * (np.minimum(x[:, 0], 0) / inverse[:, 0, 0])[:, None]
    x[:, 0] = np.maximum(x[:, 0], 0)
    residual = target - (design @ x[..., None])[..., 0]
    # The logarithm is the likelihood's price for a wider error. Without it, the scale that leaves
    # most points outside the range would win.
    chi_square = np.sum(residual**2 + 2 * np.log(deviation / noise), axis=1) + x**2 @ cost
    return _Fits(
        chi_square,
        x[:, 0] / lengths[:, 0, 0],
        x[:, 1] / lengths[:, 0, 1],
        curve * (1 + (modes @ x[:, 2:, None])[..., 0]),
        np.array(guess_error),
        len(cost) - inverse[:, diagonal, diagonal] @ cost,
    )


def _noise_levels(
    residual: np.ndarray, known: np.ndarray, size: np.ndarray, freedom: float
) -> tuple[float, float]:
    """The scatter relative to `size`, and the constant noise in Np/m, that explain the residuals.

    `known` is the variance that is there without it. The reduced chi-square is left at most 1.
    """
    sizes = np.hypot(size, _FLOORS[:, None] * size.max())
    scatters = np.geomspace(_LEAST_SCATTER, 2, 70)
    variance = known + (scatters[:, None, None] * sizes) ** 2
    unlikeliness = np.sum(residual**2 / variance * len(size) / freedom + np.log(variance), axis=2)
    unlikeliness[:, 1:] += _FLOOR_EVIDENCE
    likeliest, floor = np.unravel_index(unlikeliness.argmin(), unlikeliness.shape)

    def excess(scatter: float) -> float:
        return float(np.sum(residual**2 / (known + (scatter * sizes[floor]) ** 2))) - freedom

    scatter = scatters[max(int(likeliest) - 1, 0)]
    if excess(scatter) > 0:
        most = 2 * np.linalg.norm(residual / sizes[floor]) / np.sqrt(freedom)
        scatter = brentq(excess, scatter, most)
    return float(scatter), float(scatter * _FLOORS[floor] * size.max())
