"""Copper and nickel against a plane wave that is followed in time, in the same cell."""

from collections.abc import Iterator

import numpy as np
from scattering import GRAIN, attenuation_case, complex_omega, wave_in_time

import parbloch

GRAINS, VOXELS = 4913, 72
# Each wave number lies between two of the cell's reciprocal lattice vectors.
KD = {"longitudinal": 1.28, "shear": 2.4}


def attenuation_in_time() -> Iterator[str]:
    yield "| material | wave | kd | decay, 1/µs | in time | ratio | speed, m/s | in time | ratio |"
    yield "|---" * 9 + "|"
    faults = []
    for material, low in (("copper", 7.8e6), ("nickel", 10e6)):
        frequencies = np.linspace(low, 1.3 * low, 12)
        case = attenuation_case(GRAINS, VOXELS, frequencies, material, direction="x")
        result = parbloch.solve(case)
        rows = [0, 5, 4]  # the strains of a wave along x
        squares, polarizations = np.linalg.eigh(result.homogenized.stiffness[np.ix_(rows, rows)])
        duration = 8 * GRAIN / np.sqrt(squares[0] / result.density)
        for name, branches in (("longitudinal", [2]), ("shear", [1, 0])):
            k = KD[name] / GRAIN
            waves = [wave for wave in result.waves if name in wave]
            found = np.mean([complex_omega(result, wave, k) for wave in waves])
            q = np.array([k, 0, 0])
            exact = np.mean(
                [wave_in_time(case, q, polarizations[:, b], duration) for b in branches]
            )
            decay, speed = found.imag / exact.imag, found.real / exact.real
            faults += [(material, name)] * (abs(decay - 1) > 0.04 or abs(speed - 1) > 1e-3)
            yield (
                f"| {material} | {name} | {KD[name]} | {-found.imag / 1e6:.3f} | "
                f"{-exact.imag / 1e6:.3f} | {decay:.3f} | {found.real / k:.1f} | "
                f"{exact.real / k:.1f} | {speed:.4f} |"
            )
    assert not faults, faults
