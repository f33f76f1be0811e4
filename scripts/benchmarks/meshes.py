"""A mesh of 8^3 wave vectors on 32^3 voxels, beside the first release."""

from collections.abc import Iterator

import numpy as np
from measure import measure, warm_up
from problems import nickel
from release import as_released, unpacked_release

MESH = {"mesh": [8, 8, 8]}
BALL = {"shape": "sphere", "material": "steel", "volume_fraction": 0.3}
SPHERE = {"type": "inclusions", "matrix": "aluminium", "inclusions": [BALL]}
STEEL = {"steel": {"young": 210e9, "poisson": 0.3, "density": 7850}}
# The release solves each of the 256 distinct points in full, so it is timed on every 33rd.
SAMPLED = slice(0, 256, 33)


def meshes() -> Iterator[str]:
    yield "| cell | release, estimated | now | speed-up | points solved in full |"
    yield "|---|---|---|---|---|"
    polycrystal = nickel(MESH, voxels=32)
    sphere = polycrystal | {"microstructure": SPHERE, "materials": STEEL}
    with unpacked_release() as folder:
        for name, case in (("sphere", sphere), ("polycrystal", polycrystal)):
            warm_up(case)
            new = measure(case)
            sample = {"wavevectors": {"list": new.k[SAMPLED].tolist()}}
            old = measure(as_released(case | sample), source=folder)
            np.testing.assert_allclose(new.omega[SAMPLED], old.omega, rtol=2e-5)
            whole = old.seconds * 256 / len(old.k)
            yield (
                f"| {name} | {whole:.0f} s | {new.seconds:.1f} s | {whole / new.seconds:.1f} "
                f"| {new.full_solves} |"
            )
