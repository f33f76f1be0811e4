"""Fine grids against an exact relation and against finite elements."""

from collections.abc import Iterator

import numpy as np
from cases import bilayer, case_of, fibres
from dense import FIBRE_REFERENCE, bilayer_omega, relative_error

import parbloch

METHODS = ("krylovschur", "subspace", "lobpcg")


def references() -> Iterator[str]:
    rows = [("bilayer, 256 points, 6 bands", bilayer(), [256], 0.25, bilayer_omega(0.25, 6), 1e-4)]
    for (shape, fraction, k), omega in FIBRE_REFERENCE.items():
        rows.append(
            (
                f"{shape}, 128 x 128 x 1, 10 bands",
                fibres(shape, fraction),
                [128, 128, 1],
                k,
                omega,
                2e-3,
            )
        )
    yield f"| cell | k | {' | '.join(METHODS)} | limit |\n|---|---|---|---|---|---|"
    for name, microstructure, grid, k, exact, limit in rows:
        errors = []
        for method in METHODS:
            ks = [np.append(k, [0, 0])[:3]]
            case = case_of(microstructure, grid, ks, len(exact), solver={"method": method})
            result = parbloch.solve(case)
            errors.append(relative_error(result.omega[0], np.array(exact)).max())
            assert result.converged.all() and errors[-1] <= limit, (name, k, method, errors)
        yield f"| {name} | {k} | {' | '.join(f'{error:.1e}' for error in errors)} | {limit:.0e} |"
