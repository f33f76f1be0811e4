"""Work and grid convergence against contrast, on both sides of the stated limit."""

import warnings
from collections.abc import Iterator
from unittest.mock import patch

from cases import case_of, fibres
from dense import relative_error

import parbloch
from parbloch.discretization.fourier import scheme as limits

# For each kind of fibre, (a, b): its stiffness is the matrix's times contrast**a, and its density
# is the matrix's times contrast**b.
KINDS = {
    "stiff": (1, 0),
    "soft": (-1, 0),
    "soft and light": (-1, -1),
    "heavy": (0, 1),
    "light": (0, -1),
}


def contrast() -> Iterator[str]:
    yield f"| contrast | {' | '.join(KINDS)} |\n|---|---|---|---|---|---|"
    lifted = dict.fromkeys(("MAX_CONTRAST", "MAX_DENSITY_CONTRAST", "MAX_MODULI_RATIO"), 1e9)
    with patch.multiple(limits, **lifted), warnings.catch_warnings(action="ignore"):
        for ratio in (1e1, 1e2, 2e3, 1e4):
            cells = [
                _measure(ratio**stiffness, ratio**density) for stiffness, density in KINDS.values()
            ]
            yield f"| {ratio:,.0f} | {' | '.join(cells)} |"


def _measure(stiffness: float, density: float) -> str:
    """The stiffness applications on 64 x 64, and the largest change in omega on 128 x 128."""
    materials = {
        "epoxy": {"young": 1e10, "poisson": 0.3, "density": 1e3},
        "carbon": {"young": 1e10 * stiffness, "poisson": 0.3, "density": 1e3 * density},
    }
    sections = {"materials": materials, "solver": {"method": "lobpcg", "discretization": "fourier"}}
    coarse, fine = (
        parbloch.solve(case_of(fibres(fraction=0.4), [n, n], [[0.5, 0, 0]], 6, **sections))
        for n in (64, 128)
    )
    if not (coarse.converged.all() and fine.converged.all()):
        return "not converged"
    return (
        f"{coarse.applications[0]:,}; {100 * relative_error(coarse.omega, fine.omega).max():.2f} %"
    )
