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


def meshes() -> Iterator[str]:
    yield "| cell | release | now | speed-up | points solved in full | memory |"
    yield "|---|---|---|---|---|---|"
    polycrystal = nickel(MESH, voxels=32)
    sphere = polycrystal | {"microstructure": SPHERE, "materials": STEEL}
    with unpacked_release() as folder:
        for name, case in (("sphere", sphere), ("polycrystal", polycrystal)):
            warm_up(case)
            old, new = measure(as_released(case), source=folder), measure(case)
            np.testing.assert_allclose(new.omega, old.omega, rtol=2e-5)
            yield (
                f"| {name} | {old.seconds:.0f} s | {new.seconds:.1f} s "
                f"| {old.seconds / new.seconds:.1f} | {old.full_solves}, {new.full_solves} "
                f"| {old.memory / 1e9:.2f}, {new.memory / 1e9:.2f} GB |"
            )
