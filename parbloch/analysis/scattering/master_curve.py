"""One simulated curve of attenuation, as a function that serves every grain size."""

import numpy as np
from scipy.interpolate import PchipInterpolator

# The errors at two frequencies have this share of their variance in common. The rest is correlated
# over one unit of asinh(k d), so it too is common to the whole Rayleigh range.
_COMMON_SHARE = 0.5
_MODE_SPACING = 0.8
# A typical second derivative of log(attenuation) by log(frequency), for the interpolation's error.
_CURVATURE = 1.0
# Above the range, the guessed slope turns from the last one to its final value within about this
# much log(frequency). The flattest final value is the second number.
_TURNING, _FLATTEST = 0.7, -1.0
# A frequency this close to an end of the range, as a fraction, counts as inside.
_MARGIN = 0.005


class MasterCurve:
    """Interpolates between simulated values on logarithmic axes.

    `frequency` (Hz, rising), `attenuation` and `error` (Np/m) are the reliable values, at least
    two. If `rayleigh_coefficient` (Np/m/Hz^4) is finite, the curve continues down to zero
    frequency. `knee` is the frequency at which the shear wave number times the grain size is 1.
    """

    def __init__(
        self,
        frequency: np.ndarray,
        attenuation: np.ndarray,
        error: np.ndarray,
        rayleigh_coefficient: float,
        knee: float,
    ) -> None:
        self.first, self.last = float(frequency[0]), float(frequency[-1])
        self._x, y = np.log(frequency), np.log(attenuation)
        self._spline = PchipInterpolator(self._x, y)
        self._relative_error, self._knee = error / attenuation, knee
        self._slopes = np.diff(y) / np.diff(self._x)
        self.has_rayleigh_limit = bool(rayleigh_coefficient > 0)
        self._limit = rayleigh_coefficient * self.first**4 / attenuation[0]

    def covers(self, frequency: np.ndarray) -> np.ndarray:
        """True where the curve is known."""
        return self.distance(frequency) <= _MARGIN

    def distance(self, frequency: np.ndarray) -> np.ndarray:
        """The logarithm of the factor by which a frequency is outside the known range, or 0."""
        below = 0 if self.has_rayleigh_limit else np.maximum(np.log(self.first / frequency), 0)
        return np.maximum(np.log(frequency / self.last), 0) + below

    def __call__(self, frequency: np.ndarray, steepness: float | np.ndarray = 0.5) -> np.ndarray:
        """The attenuation in Np/m.

        Outside the known range it is a guess, for finding out whether data lie there. It tends to
        a power law, from the flattest that is plausible at `steepness` 0 to the steepest at 1.
        """
        x = np.log(frequency)
        inside = np.clip(x, self._x[0], self._x[-1])
        above, below = np.maximum(x - inside, 0), np.minimum(x - inside, 0)
        last = np.clip(self._slopes[-1], 0, 4)
        slope = steepness * (max(last, 2) - _FLATTEST) + _FLATTEST
        turn = (last - slope) * _TURNING * -np.expm1(-above / _TURNING)
        value = self._spline(inside) + slope * above + turn
        if not self.has_rayleigh_limit:
            flattest = np.clip(self._slopes[0], 0, 4)
            return np.exp(value + below * (flattest + steepness * (4 - flattest)))
        # The first correction to Rayleigh's law goes as the square of the frequency.
        return np.exp(value + 4 * below) * (self._limit + (1 - self._limit) * np.exp(2 * below))

    def relative_error(self, frequency: np.ndarray) -> np.ndarray:
        """The standard error over the attenuation, with that of the interpolation."""
        x = np.clip(np.log(frequency), self._x[0], self._x[-1])
        right = np.clip(np.searchsorted(self._x, x), 1, len(self._x) - 1)
        between = _CURVATURE / 2 * (x - self._x[right - 1]) * (self._x[right] - x)
        return np.hypot(np.interp(x, self._x, self._relative_error), between)

    def error_modes(self, frequency: np.ndarray) -> np.ndarray:
        """Independent relative changes, (..., modes), whose squares add up to the variance."""
        place = np.arcsinh(np.clip(frequency, self.first, self.last) / self._knee)
        ends = np.arcsinh(np.array([self.first, self.last]) / self._knee)
        centres = np.arange(ends[0] - _MODE_SPACING / 2, ends[1] + _MODE_SPACING, _MODE_SPACING)
        local = np.exp(-((place[..., None] - centres) ** 2))
        local *= np.sqrt((1 - _COMMON_SHARE) / np.sum(local**2, axis=-1, keepdims=True))
        common = np.full((*place.shape, 1), np.sqrt(_COMMON_SHARE))
        return np.concatenate([common, local], axis=-1) * self.relative_error(frequency)[..., None]
