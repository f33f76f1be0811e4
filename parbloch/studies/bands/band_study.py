"""A case with all that follows from it before solving: cell, wave vectors and precision."""

from dataclasses import dataclass

import numpy as np

from parbloch.case import Case, build_wavevectors, check_against_cell, mode_indices
from parbloch.discretization import contrast
from parbloch.discretization.fourier.waves import fold, place_on_line
from parbloch.geometry.cell import Cell
from parbloch.geometry.wavevectors import WaveVectors
from parbloch.microstructure.voxels import Microstructure

# Below this many unknowns, single precision saves little.
_SINGLE_FROM = 10_000
# The modes of longer waves than this, in reduced k, have strains too faint for single precision.
_SINGLE_DOWN_TO = 1e-4
_SAMPLED_GRAINS = 500


@dataclass(frozen=True, eq=False)
class Study:
    """Wave vector i is `signs[i] * points[classes[i]]`, up to a reciprocal lattice vector."""

    case: Case
    cell: Cell
    wavevectors: WaveVectors
    points: np.ndarray  # (distinct, 3) folded, in the order to sweep them
    classes: np.ndarray  # (k,)
    signs: np.ndarray  # (k,)
    directions: np.ndarray  # (k, 3) along which degenerate bands are put in ascending order
    mode_indices: list[int]
    dtype: np.dtype
    uniform_density: bool
    contrast: float
    grains: int
    mean_stiffness: np.ndarray  # of a sample of the grains, (strains, strains) in Pa


def prepare(case: Case, microstructure: Microstructure) -> Study:
    """Check the case against its cell; raises InputError."""
    cell = microstructure.cell
    wavevectors = build_wavevectors(case, cell)
    check_against_cell(case, cell, wavevectors)
    folded, signs = fold(wavevectors.reduced)
    points, classes = _distinct(folded, in_order=wavevectors.kind != "mesh")
    unfold = case.analysis.unfold
    if unfold and all(place_on_line(k, np.array(unfold.direction)) is None for k in points):
        raise case.error(
            "analysis.unfold.direction", "no wave vector lies along it. Add a path that does."
        )
    grains = microstructure.grains
    spaced = np.linspace(0, len(grains.phase) - 1, _SAMPLED_GRAINS).astype(int)
    sample = np.union1d(spaced, np.unique(grains.phase, return_index=True)[1])
    stiffness_contrast, spread, density_contrast = _measure_contrast(case, microstructure, sample)

    precision = case.solver.precision
    if precision == "auto":
        lengths = np.abs(points).max(axis=1)
        suits = (
            cell.unknowns >= _SINGLE_FROM
            and contrast.rounding_error(spread, np.dtype(np.complex64)) <= case.solver.tolerance / 3
            and density_contrast <= 100
            and not ((lengths > 0) & (lengths < _SINGLE_DOWN_TO)).any()
        )
        precision = "single" if suits else "double"
    return Study(
        case,
        cell,
        wavevectors,
        points,
        classes,
        signs,
        _directions(wavevectors),
        mode_indices(case, cell, wavevectors),
        np.dtype(np.complex64 if precision == "single" else np.complex128),
        density_contrast == 1,
        stiffness_contrast,
        len(grains.phase),
        cell.reduce(grains.stiffness(sample)).mean(axis=0),
    )


def _distinct(folded: np.ndarray, in_order: bool) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and which of them each row is. A mesh is sorted by quadrant."""
    # Rounding the mantissa joins rows that differ by folding, and keeps tiny ones apart.
    mantissa, exponent = np.frexp(folded)
    keys = np.column_stack([folded < 0, np.ldexp(np.round(mantissa, 11), exponent)])
    _, first, classes = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first) if in_order else np.arange(len(first))
    return folded[first[order]], np.argsort(order)[classes.ravel()]


def _directions(wavevectors: WaveVectors) -> np.ndarray:
    """Where a line ends, look back along it, so that each band keeps the slope it arrived with."""
    if wavevectors.kind == "path":
        starts, ends = ({segment[side] for segment in wavevectors.segments} for side in (0, 1))
        backward = np.isin(np.arange(len(wavevectors.reduced)), list(ends - starts))
    else:
        backward = wavevectors.reduced.any(axis=1)
    return np.where(backward[:, None], -wavevectors.direction, wavevectors.direction)


def _measure_contrast(
    case: Case, microstructure: Microstructure, sample: np.ndarray
) -> tuple[float, float, float]:
    """The contrast, spread and density contrast of some grains; refuses what cannot be solved."""
    cell, grains = microstructure.cell, microstructure.grains
    stiffness, density = cell.reduce(grains.stiffness(sample)), grains.density(sample)
    relative = contrast.relative_moduli(stiffness, stiffness.mean(axis=0))
    measures = (
        ("stiffness contrast", relative, contrast.MAX_CONTRAST),
        (
            "ratio of principal moduli",
            contrast.principal_moduli(cell, stiffness),
            contrast.MAX_SPREAD,
        ),
        ("density contrast", density[:, None], contrast.MAX_DENSITY_CONTRAST),
    )
    ratios = []
    for name, values, limit in measures:
        ratios.append(float(values.max() / max(values.min(), 1e-300)))
        if ratios[-1] > limit * (1 + 1e-9):
            rows = values.max(axis=1).argmax(), values.min(axis=1).argmin()
            names = dict.fromkeys(grains.materials[grains.phase[sample[row]]].name for row in rows)
            raise case.error(
                "microstructure",
                f"the {name} of {' and '.join(names)} is {ratios[-1]:.3g}, beyond the limit of "
                f"{limit:g} up to which this method converges. Fluids, voids and very soft "
                "phases need another discretisation, such as finite elements.",
            )
    return ratios[0], ratios[1], ratios[2]
