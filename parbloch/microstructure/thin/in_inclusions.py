"""Thin coats, gaps and ligaments among inclusions, and inclusions that are themselves thin.

The narrow places come from the shapes alone. Since later shapes hide earlier ones, the materials
in each place and on both its sides are then looked up at three points.
"""

import numpy as np

from parbloch.microstructure.inclusions.composite import Inclusions
from parbloch.microstructure.inclusions.shape_table import ShapeTable
from parbloch.microstructure.laminate import SLIVER
from parbloch.microstructure.thin import rule
from parbloch.microstructure.thin.narrows import BODY, COAT, GAP, Narrows, find_narrows
from parbloch.microstructure.thin.shape_bins import ShapeBins

# Gaps and thin shapes matter if together they affect more than this part of the cell. A coat always
# matters, since its core can resonate however small it is.
_AFFECTED = 0.01
_MAX_TESTS = 5e7  # of a point against a shape; only a heap of overlapping shapes needs more


def thin_inclusion_warnings(inclusions: Inclusions) -> list[str]:
    """A warning about the worst coat, the worst gap and the worst shape, if they are too thin."""
    cell, moduli = inclusions.cell, rule.log_shear_moduli(inclusions)
    grid = np.array(cell.grid)
    edges = cell.lattice / grid[:, None]
    table = ShapeTable.of(inclusions.shapes)
    bounded = np.isfinite(table.core)
    most = rule.most_voxels_needed(moduli, inclusions.smoothing)
    if not most or not bounded.any():
        return []
    within = most * float(np.linalg.norm(edges * bounded.any(axis=0), 2))
    lengths = np.linalg.norm(cell.lattice, axis=1)[grid > 1 if grid.max() > 1 else slice(None)]
    cell_size = float(np.exp(np.log(lengths).mean()))
    # A shape's size is its greatest finite width, but a sheet is as large as the cell.
    size = 2 * (np.where(bounded, table.core, 0).max(axis=1) + table.radius)
    size[bounded.sum(axis=1) < 2] = cell_size
    # A gap that is wider than the shapes beside it is not a thin feature.
    bins = ShapeBins(inclusions, table, np.minimum(within, size) / 2)
    narrows = find_narrows(table, *bins.pairs(within), within)
    narrows = narrows[(narrows.curvature > 0) | (narrows.thickness > 10 * SLIVER * cell_size)]
    count = len(narrows.kind)
    narrows = narrows[np.arange(0, count, 1 + int(count * bins.crowding / _MAX_TESTS))]

    size = np.minimum(size[narrows.first], size[narrows.second])
    centre = inclusions.centres[narrows.first] @ cell.lattice
    across = (np.abs(narrows.thickness) / 2 + 1e-7 * size)[:, None] * narrows.normal
    grain = bins.grain_at(centre + narrows.probe)
    before, after = (moduli[bins.grain_at(centre + narrows.middle + x)] for x in (-across, across))
    contrast = rule.feature_contrast(moduli[grain], before, after)
    soft = moduli[grain] < before

    voxel = np.linalg.norm(narrows.normal @ edges.T, axis=1)
    thickness = _effective_thickness(narrows, contrast, soft)
    shortfall = rule.voxels_needed(contrast, inclusions.smoothing, soft) * voxel / thickness
    middle = centre + narrows.middle
    shortfall[
        (narrows.kind == GAP) & rule.reaches_free_face(cell, middle - across, middle + across)
    ] = 0
    body = narrows.kind == BODY
    solid = ~rule.involves_void(contrast)
    shortfall[body & ~soft & solid] /= 2
    if inclusions.smoothing:
        shortfall *= contrast * thickness > rule.SIGNIFICANT * size
    # Waves are short in a soft shape, so that it can resonate as if it were larger.
    size = np.maximum(size, (body & soft & solid) * thickness * np.sqrt(contrast) / 4)
    affected = (size / cell_size) ** np.maximum(bounded[narrows.second].sum(axis=1), 2)

    warnings = []
    for kind in (COAT, GAP, BODY):
        rows = np.flatnonzero((narrows.kind == kind) & (shortfall > 1))
        pair = narrows.first[rows] * len(table.radius) + narrows.second[rows]
        distinct = rows[np.unique(pair, return_index=True)[1]]
        if not len(rows) or (kind != COAT and affected[distinct].sum() < _AFFECTED):
            continue
        worst = rows[shortfall[rows].argmax()]
        crossed = np.abs(narrows.normal[rows] @ edges.T).max(axis=0) > SLIVER * voxel[worst]
        name = rule.material_name(inclusions, grain[worst])
        warnings.append(
            rule.thin_warning(
                inclusions,
                _describe(inclusions, narrows[worst], name, soft[worst]),
                max(round(narrows.thickness[worst] / voxel[worst], 6), 0),
                contrast[worst],
                np.where(crossed | (grid > 1), shortfall[worst], 1),
                len(distinct) - 1,
            )
        )
    return warnings


def _effective_thickness(narrows: Narrows, contrast: np.ndarray, soft: np.ndarray) -> np.ndarray:
    """The thickness in m of the flat feature that is as hard to resolve.

    Between curved surfaces, what counts is the width of the zone in which they stay close. At a
    finite contrast that zone does not shrink to nothing, even where they touch.
    """
    thickness, curved = np.abs(narrows.thickness), narrows.curvature > 0
    diameter = 4 / np.where(curved, narrows.curvature, np.inf)  # of two equal balls
    least = np.where(soft, 2, 0.2) * diameter / contrast
    zone = 0.4 * np.sqrt(diameter * np.maximum(thickness, least))
    # Across a void the least thickness itself counts. The floor gives touching shapes a finite
    # grid.
    zone = np.where(rule.involves_void(contrast), diameter / 200, zone)
    return np.maximum(thickness, np.minimum(zone, narrows.widest))


def _describe(inclusions: Inclusions, place: Narrows, material: str, soft: bool) -> str:
    first, second = inclusions.labels[int(place.first)], inclusions.labels[int(place.second)]
    if place.kind == BODY:
        return f"{first}, of {material},"
    if place.kind == COAT:
        return f"the coat of {material} around {second}"
    other = "its periodic image" if first == second else second
    return f"the {'gap' if soft else 'ligament'} of {material} between {first} and {other}"
