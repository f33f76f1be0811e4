"""How far frequencies are from those of the continuum, judged by solving on other grids.

On a grid of spacing h, a frequency has an error of about C h^p. The order p is about 2 for smooth
fields and about 1 where interfaces are staircases or have corners.
"""

from dataclasses import dataclass

import numpy as np
import scipy

WARNING_LEVEL = 0.01
# The order that the estimate from two grids assumes. docs/validation.md shows how well it does.
_ASSUMED_ORDER = 1.3
# Two grids can agree on one value by chance, but hardly on its neighbours too. So each estimate is
# at least this fraction of the root mean square over the nearby bands.
_FROM_NEIGHBOURS = 0.8
_NEIGHBOURS = 2


def spread_out(k: np.ndarray, count: int) -> list[int]:
    """The indices of up to `count` rows of Cartesian `k` that are far apart, the longest first.

    k = 0 is avoided, since its acoustic bands are zero on any grid.
    """
    lengths = np.linalg.norm(k, axis=1)
    distance = np.where(lengths > 0, np.inf, 0)
    chosen = [int(lengths.argmax())]
    while len(chosen) < count:
        distance = np.minimum(distance, np.linalg.norm(k - k[chosen[-1]], axis=1))
        if distance.max() == 0:
            break
        chosen.append(int(distance.argmax()))
    return chosen


def estimate_grid_error(
    k: np.ndarray,
    omega: np.ndarray,
    sampled: list[int],
    other: np.ndarray,
    refinement: float,
    order: float | None = None,
) -> np.ndarray:
    """The relative error of `omega`, (k, bands), from a second grid at the `sampled` rows.

    `other` is (sampled, bands), on a grid with `refinement` times as many voxels along each axis.
    Rows that were not sampled take the larger estimate of their two nearest samples. `order`
    replaces the order of convergence that is assumed.
    """
    own = omega[sampled]
    change = np.abs(other - own) / np.where(own > 0, own, np.inf)
    error = change / abs(1 - refinement ** -(order or _ASSUMED_ORDER))
    band = np.arange(omega.shape[1])
    nearby = np.abs(band[:, None] - band) <= _NEIGHBOURS
    typical = np.sqrt(error**2 @ nearby / nearby.sum(axis=0))
    error = np.maximum(error, _FROM_NEIGHBOURS * typical)

    nearest = np.argsort(np.linalg.norm(k[:, None] - k[sampled], axis=2), axis=1)[:, :2]
    estimate = error[nearest].max(axis=1)
    estimate[sampled] = error
    return np.where(omega == 0, 0.0, estimate)


def sufficient_grid(grid: tuple[int, ...], error: float, multiples: bool) -> list[int]:
    """A grid on which this error falls below the warning level, even at first order.

    Its counts suit the FFT, or with `multiples` they split each voxel evenly.
    """
    factor = 1.25 * error / WARNING_LEVEL
    if multiples:
        return [n if n == 1 else n * int(np.ceil(factor)) for n in grid]
    return [n if n == 1 else scipy.fft.next_fast_len(int(np.ceil(n * factor)), True) for n in grid]


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """Richardson's extrapolation of the frequencies on a ladder of grids."""

    order: float  # the median of `orders`; NaN if the values do not converge steadily
    orders: np.ndarray  # (k, bands) from the three finest grids; NaN where they are not monotonic
    omega: np.ndarray  # (k, bands) extrapolated to the continuum, in rad/s
    uncertainty: np.ndarray  # (k, bands) of that, relative


def extrapolate(counts: np.ndarray, omega: np.ndarray, noise: np.ndarray) -> Extrapolation:
    """`omega` is (grids, k, bands), on three or more grids of ascending voxel `counts` per axis.

    Differences below `noise`, the eigensolver's error in rad/s, say nothing about the order.
    """
    coarse, middle, fine = omega[-3:]
    h = 1 / counts[-3:, None].astype(float)
    # The ratio of the two differences rises with the order, so invert it by interpolation.
    trials = np.linspace(0.1, 8, 791)
    ratios = (h[0] ** trials - h[1] ** trials) / (h[1] ** trials - h[2] ** trials)
    step = middle - fine
    observed = (coarse - middle) / np.where(np.abs(step) > noise, step, np.nan)
    orders = np.interp(observed, ratios, trials, left=np.nan, right=np.nan)
    steady = np.isfinite(orders)
    order = float(np.median(orders[steady])) if steady.any() else np.nan

    # One order serves all values, since a single value's own order is easily upset by noise.
    used = float(np.clip(order, 0.5, 4)) if steady.any() else _ASSUMED_ORDER
    limit = fine - step / ((h[1] / h[2]) ** used - 1)
    from_coarser = middle - (coarse - middle) / ((h[0] / h[1]) ** used - 1)
    uncertainty = np.maximum(np.abs(limit - from_coarser), np.abs(limit - fine) / 2) + noise
    return Extrapolation(order, orders, limit, uncertainty / np.where(limit > 0, limit, np.inf))
