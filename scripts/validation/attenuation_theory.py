"""Attenuation at weak contrast against first-order theory."""

from collections.abc import Iterator

import numpy as np
from scattering import attenuation_case, born_attenuation, hertz_of

import parbloch

LOW, HIGH = [0.1, 0.5, 1], [2, 4]
# A name, the material, the aspect ratio, the direction, and then the grains, the voxels and the
# number of cells for long and for short waves. Long waves need many grains, and short ones many
# voxels in a grain. The noise is largest if few components of the properties fluctuate.
CELLS = [
    ("cubic grains", "weak", 1, None, (5832, 64, 4), (1728, 64, 2)),
    ("two phases", "two phases", 1, None, (4096, 48, 64), (1000, 64, 12)),
    ("elongated, along", "weak", 2, (0, 0, 1), (5832, 64, 10), (1728, 64, 5)),
    ("elongated, across", "weak", 2, (1, 0, 0), (5832, 64, 10), (1728, 64, 5)),
]


def attenuation_theory() -> Iterator[str]:
    yield f"| cell | wave | {' | '.join(f'kd = {kd}' for kd in LOW + HIGH)} |"
    yield "|---" * (2 + len(LOW + HIGH)) + "|"
    worst = 0.0
    for name, material, aspect_ratio, direction, *sizes in CELLS:
        rows: dict[str, list[str]] = {"longitudinal": [], "shear": []}
        for kds, (grains, voxels, count) in zip((LOW, HIGH), sizes, strict=True):
            frequencies = {wave: hertz_of(kds, wave, material) for wave in rows}
            case = attenuation_case(
                grains,
                voxels,
                np.concatenate(list(frequencies.values())),
                material,
                {"aspect_ratio": aspect_ratio, "realizations": count},
                direction=direction,
                samples=2 if material == "weak" and not direction else 1,
            )
            result = parbloch.solve(case)
            for wave, own in frequencies.items():
                pick = np.ix_(
                    [wave in w for w in result.waves], np.searchsorted(result.frequency, own)
                )
                along = direction or (0, 0, 1)
                exact = np.array(
                    [born_attenuation(wave, f, material, aspect_ratio, along) for f in own]
                )
                ratio = result.attenuation[pick].mean(axis=0) / exact
                error = result.attenuation_error[pick].mean(axis=0) / exact
                rows[wave] += [f"{r:.3f} ± {e:.3f}" for r, e in zip(ratio, error, strict=True)]
                worst = max(worst, np.abs(ratio - 1).max())
        for wave, entries in rows.items():
            yield f"| {name} | {wave} | {' | '.join(entries)} |"
    assert worst <= 0.03, worst
