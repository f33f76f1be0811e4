"""The curve of an attenuation result that a measured wave is compared with."""

import numpy as np

from parbloch.analysis.scattering.master_curve import MasterCurve
from parbloch.errors import InputError
from parbloch.results.attenuation import Attenuation
from parbloch.support.prefixes import quantity

_FEWEST_VALUES = 3
# Two shear waves that differ by more than this fraction get a warning when their mean is used.
_ALIKE = 0.2


def simulated_wave(result: Attenuation, wave: str) -> tuple[MasterCurve, list[str]]:
    """The longest unbroken run of the wave's reliable values, and lines that describe it."""
    solid = result.homogenized
    if not result.complete or solid is None:
        raise InputError("The simulation has not finished. Run its case again to resume it.")
    names = [wave] if wave in result.waves else [n for n in result.waves if n.endswith(wave)]
    if not names:
        raise InputError(
            f"The simulation is a mean over directions, so it has no {wave} wave. Use --wave "
            "shear, or solve the case with attenuation.direction."
        )
    rows = [result.waves.index(name) for name in names]
    frequency, order = np.unique(result.frequency, return_index=True)
    own = np.ix_(rows, order)
    each = result.attenuation[own]
    run = _longest_run((result.reliable[own] & (each > 0)).all(axis=0))
    if len(run) < _FEWEST_VALUES:
        raise InputError(
            f"The simulation has {len(run)} reliable {wave} values above zero in a row, and a fit "
            f"needs {_FEWEST_VALUES} or more. Solve a polycrystal with more grains, and leave "
            "attenuation.frequencies out to get the whole range that its grid resolves."
        )
    mean, spread = each.mean(axis=0)[run], np.ptp(each, axis=0)[run]
    error = np.hypot(result.attenuation_error[own].mean(axis=0)[run], spread / 2)
    # The f^4 law holds up to the lowest frequency, but maybe not up to the lowest reliable one.
    rayleigh = result.rayleigh_coefficient[rows].mean() if run[0] == 0 else np.nan
    shear_speed = np.sqrt(np.trace(solid.stiffness[3:, 3:]) / 3 / result.density)
    knee = shear_speed / (2 * np.pi * result.grain_diameter)
    master = MasterCurve(frequency[run], mean, error, rayleigh, knee)

    notes = [
        f"simulated: {wave} waves in grains of {quantity(result.grain_diameter, 'm')}, reliable "
        f"from {quantity(master.first, 'Hz')} to {quantity(master.last, 'Hz')}"
        + (", and continued below as f^4" if master.has_rayleigh_limit else "")
    ]
    if len(names) == 2:
        difference = (spread / mean).max()
        notes.append(
            f"{'warning' if difference > _ALIKE else 'simulated'}: --wave shear takes the mean of "
            f"fast_shear and slow_shear. They differ by up to {100 * difference:.0f} %, and half "
            "their difference counts as an error. If you know the polarisation, name one of them."
        )
    return master, notes


def _longest_run(good: np.ndarray) -> np.ndarray:
    indices = np.flatnonzero(good)
    return max(np.split(indices, 1 + np.flatnonzero(np.diff(indices) > 1)), key=len)
