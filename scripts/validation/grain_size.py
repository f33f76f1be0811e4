"""The grain size of one copper cell from another's curve, and how often the stated error holds."""

import csv
import io
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from sizing_trials import deviations

import parbloch
from parbloch.cli import main

NOISE, LIMIT, TRIALS = 0.05, 0.05, 300
# The absorption equals this share of the scattering at the highest frequency.
ABSORPTION = 0.1


def grain_size() -> Iterator[str]:
    yield from _two_cells()
    yield "\n| points | simulation's error | sized | within 1 error | within 2 |"
    yield "|---|---|---|---|---|"
    for count, error in ((25, 0.0), (25, 0.1), (8, 0.1)):
        found = deviations(TRIALS, error, count=count)
        sized = found[np.isfinite(found)]
        one, two = np.mean(sized < 1), np.mean(sized < 2)
        yield f"| {count} | {error:.0%} | {len(sized)} | {one:.0%} | {two:.0%} |"
        assert 0.6 < one < 0.85 and two > 0.9


def _two_cells() -> Iterator[str]:
    yield "| wave | true diameter | fitted | difference | limit |\n|---|---|---|---|---|"
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _solve("2 mm", 2000, 1, folder)
        specimen = _solve("0.7 mm", 2200, 2, None)
        for index, wave in enumerate(specimen.waves):
            good = specimen.reliable[index]
            f, alpha = specimen.frequency[good], specimen.attenuation[index, good]
            alpha = alpha + ABSORPTION * alpha[-1] * f / f[-1]
            alpha *= 1 + NOISE * rng.normal(size=len(f))
            table, heading = folder / "measured.csv", "Frequency (MHz),Attenuation (dB/mm)"
            rows = np.c_[f / 1e6, alpha * 20 / np.log(10) / 1000]
            np.savetxt(table, rows, "%.5g", ",", header=heading, comments="")
            with redirect_stdout(io.StringIO()):
                assert main(["grain-size", name, str(table), "--wave", wave]) == 0
            (row,) = csv.DictReader((folder / "grain_size.csv").read_text().splitlines())
            size, error = float(row["grain_diameter_m"]), float(row["grain_diameter_error_m"])
            true = specimen.grain_diameter
            yield (
                f"| {wave} | {1e6 * true:.1f} µm | {1e6 * size:.1f} ± {1e6 * error:.1f} µm "
                f"| {size / true - 1:+.1%} | {LIMIT:.0%} |"
            )
            assert abs(size / true - 1) < LIMIT


def _solve(edge: str, grains: int, seed: int, directory: Path | None) -> parbloch.Attenuation:
    microstructure = {"type": "polycrystal", "material": "copper", "tessellation": "voronoi"}
    case = {
        "cell": {"size": [edge] * 3, "grid": [56] * 3},
        "microstructure": microstructure | {"grains": grains, "seed": seed},
        "attenuation": {},
    }
    result = parbloch.solve(case, directory=directory)
    assert isinstance(result, parbloch.Attenuation)
    return result
