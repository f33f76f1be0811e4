"""How often one cell's error bars cover the mean of many cells."""

from collections.abc import Iterator

import numpy as np
from scattering import GRAIN, attenuation_case

import parbloch

# The factor in the velocity's error bars was fitted to other cells, with the seeds from 101.
FIRST_SEED, SEEDS = 501, 20
FREQUENCIES = np.array([0.1, 0.5, 1, 2, 3]) / GRAIN * 2300 / (2 * np.pi)
CELLS = [
    ("copper", "copper", None),
    ("copper along z", "copper", "z"),
    ("two phases", "two phases", None),
]


def attenuation_errors() -> Iterator[str]:
    yield "| cell | quantity | within one error | within two |\n|---|---|---|---|"
    for name, material, direction in CELLS:
        keys = {"seed": FIRST_SEED, "realizations": SEEDS}
        samples = 2 if material == "copper" and not direction else 1
        case = attenuation_case(
            343, 28, FREQUENCIES, material, keys, direction=direction, samples=samples
        )
        cells = parbloch.solve(case).realizations
        for quantity in ("attenuation", "phase_velocity"):
            values, errors = (
                np.array([getattr(cell, attribute) for cell in cells])
                for attribute in (quantity, f"{quantity}_error")
            )
            misses = np.abs(values - values.mean(axis=0)) / errors * np.sqrt(SEEDS / (SEEDS - 1))
            one, two = np.mean(misses <= 1), np.mean(misses <= 2)
            yield f"| {name} | {quantity} | {100 * one:.0f} % | {100 * two:.0f} % |"
            assert 0.55 <= one <= 0.85 and two >= 0.88, (name, quantity, one, two)
