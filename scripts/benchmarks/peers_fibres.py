"""The comparison with MPB: anti-plane shear bands of the circular fibres."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
from fibre_reference import fibre_bands
from ladder import Ladder, error, race
from measure import measure
from peer_mpb import mpb_bands
from problems import fibres

from parbloch.materials.builtin import BUILTIN

PATH = {"path": "M-G-X-M", "points": 31}
BANDS = 8
LEVELS = (2e-2, 5e-3)
GRIDS = {f"{n}²": n for n in (16, 20, 24, 32, 40, 48, 56, 64, 80)}
# MPB starts each wave vector from the last, and can lose a band that crosses in from above.
MPB_SETTINGS = {
    f"{tolerance:.0e}, {spare} spare bands": (tolerance, spare)
    for tolerance, spare in (*product((1e-7, 1e-6, 1e-5, 1e-4), (2, 1)), (1e-6, 0))
}
TOLERANCES = {f"{tolerance:.0e}": tolerance for tolerance in (1e-4, 1e-3, 1e-2, 1e-1)}


def against_mpb() -> Iterator[str]:
    epoxy, carbon = BUILTIN["epoxy"], BUILTIN["carbon"]
    speed = np.sqrt(_shear(epoxy) / epoxy["density"])
    case = _case("lobpcg", min(GRIDS.values()), max(TOLERANCES.values()))
    radius = np.sqrt(case["microstructure"]["inclusions"][0]["volume_fraction"] / np.pi)
    contrast = _shear(carbon) / _shear(epoxy), carbon["density"] / epoxy["density"]
    problem = radius, *contrast, measure(case).k[:, :2]

    def ours(method: str, grid: int, tolerance: float) -> tuple[float, np.ndarray]:
        run = measure(_case(method, grid, tolerance), rehearse=True)
        return run.seconds, run.omega / speed

    def mpb(grid: int, setting: tuple[float, int]) -> tuple[float, np.ndarray]:
        tolerance, spare = setting
        seconds, omega = mpb_bands(*problem, BANDS + spare, grid, tolerance)
        return seconds, omega[:, :BANDS]

    ladders = [Ladder("MPB", mpb, GRIDS, MPB_SETTINGS)] + [
        Ladder(f"parbloch, {method}", partial(ours, method), GRIDS, TOLERANCES)
        for method in ("krylovschur", "lobpcg")
    ]
    coarse, reference = (fibre_bands(*problem, BANDS, order) for order in (13, 16))
    yield f"Circular fibres, anti-plane: {BANDS} bands, {PATH['points']} points on {PATH['path']}."
    yield f"The reference changes by {error(coarse, reference):.0e} with three orders fewer."
    yield ""
    yield from race(ladders, reference, LEVELS)


def _case(method: str, grid: int, tolerance: float) -> dict:
    case = fibres(PATH, method, (grid, grid), tolerance=tolerance)
    return case | {"bands": BANDS, "polarization": "anti_plane"}


def _shear(material: dict[str, float]) -> float:
    return material["young"] / (2 + 2 * material["poisson"])
