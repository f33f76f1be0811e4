"""The comparison with SfePy: a block of cube-shaped nickel grains.

Both programs represent this geometry exactly.
"""

import tempfile
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from ladder import Ladder, error, race
from measure import measure
from peer_process import run_peer
from problems import NO_CHECKS, at

from parbloch.materials.builtin import BUILTIN
from parbloch.materials.rotations import rotate_stiffness
from parbloch.materials.tensors import cubic
from parbloch.materials.textures import random_texture

GRAINS = 3  # along an edge
EDGE = 1e-3
EULER = random_texture(GRAINS**3, np.random.default_rng(1))
K = (0.31, 0.17, 0.23)
BANDS = 12
LEVELS = (1e-3, 4e-4)
GRIDS = {f"{GRAINS * n}³": GRAINS * n for n in (2, 3, 4, 5, 6, 8, 10, 12, 16)}
TOLERANCES = {f"{tolerance:.0e}": tolerance for tolerance in (1e-5, 1e-4, 1e-3)}
# Raising the order gains more for SfePy than splitting the grains into more elements does.
MESHES = {
    f"{GRAINS * n}³ of order {order}": (GRAINS * n, order)
    for n, order in ((1, 2), (1, 3), (2, 2), (1, 4), (1, 5))
}
SFEPY_TOLERANCES = {f"{tolerance:.0e}": tolerance for tolerance in (1e-3, 1e-2)}


def against_sfepy() -> Iterator[str]:
    ladders = [Ladder("SfePy", _sfepy, MESHES, SFEPY_TOLERANCES)] + [
        Ladder(f"parbloch, {method}", partial(_parbloch, method), GRIDS, TOLERANCES)
        for method in ("krylovschur", "lobpcg")
    ]
    coarse, middle, fine = (_parbloch("lobpcg", GRAINS * n, 1e-6)[1] for n in (6, 12, 24))
    reference = _extrapolate(middle, fine, 2)
    own = error(_extrapolate(coarse, middle, 2), reference)
    # Near a grain's edges, the spacing that an element resolves falls as its order squared.
    lower, higher = (_sfepy((GRAINS, p), min(SFEPY_TOLERANCES.values()))[1] for p in (4, 5))
    other = error(_extrapolate(lower, higher, (5 / 4) ** 2), reference)
    yield f"{GRAINS**3} cubic nickel grains: {BANDS} bands at k = {K}."
    yield f"The reference changes by {own:.0e} with grids half as fine,"
    yield f"and differs by {other:.0e} from SfePy's own extrapolation."
    yield ""
    yield from race(ladders, reference, LEVELS)


def _extrapolate(coarse: np.ndarray, fine: np.ndarray, ratio: float) -> np.ndarray:
    """The limit, if the error is quadratic in a spacing that falls by `ratio`."""
    return fine + (fine - coarse) / (ratio**2 - 1)


def _parbloch(method: str, grid: int, tolerance: float) -> tuple[float, np.ndarray]:
    labels = np.arange(GRAINS**3).reshape([GRAINS] * 3)
    grain = np.kron(labels, np.ones([grid // GRAINS] * 3, dtype=int))
    with tempfile.TemporaryDirectory() as directory:
        path = f"{directory}/grains.npz"
        np.savez(path, grain=grain, euler=EULER, size=[EDGE] * 3)
        run = measure(
            {
                "microstructure": {"type": "file", "path": path, "material": "nickel"},
                "wavevectors": at(*K),
                "bands": BANDS,
                "analysis": NO_CHECKS,
                "solver": {"method": method, "tolerance": tolerance},
            },
            rehearse=grid < 36,
        )
    return run.seconds, run.omega[0]


@cache
def _sfepy(mesh: tuple[int, int], tolerance: float) -> tuple[float, np.ndarray]:
    nickel = BUILTIN["nickel"]
    crystal = cubic(nickel["C11"], nickel["C12"], nickel["C44"])
    stiffness = rotate_stiffness(crystal / nickel["C11"], EULER).reshape(*[GRAINS] * 3, 6, 6)
    elements, order = mesh
    job = {"stiffness": stiffness.tolist(), "k": K, "bands": BANDS}
    job |= {"elements": elements, "order": order, "tolerance": tolerance}
    seconds, omega = run_peer("peer_sfepy.py", job=job)
    return seconds, omega * np.sqrt(nickel["C11"] / nickel["density"]) / EDGE
