"""The share of each grain in the voxels that surfaces of any kind cut.

Where the surfaces are nearly flat and parallel, their planes divide the voxel into layers. Where
one is strongly curved, or two cross, the voxel is halved along each edge, and its parts are treated
in the same way. The few parts that are left at the end are shared out by their Gauss points.
"""

from collections.abc import Iterator

import numpy as np

from parbloch.geometry.cell import Cell
from parbloch.microstructure.inclusions.faces import voxel_faces
from parbloch.microstructure.inclusions.pieces import Near, Pieces, corner_offsets
from parbloch.microstructure.inclusions.surface_fits import Planes
from parbloch.microstructure.laminate import Cuts, run_starts

# A plane may miss its surface by this part of a voxel's width, by the number of the voxel's edges.
# In 3D, a strut with a radius of about five voxels just passes. Prisms can afford more work.
_MISFIT = {1: 0.0013, 2: 0.0013, 3: 0.011}
_KINK = 0.044  # no part of a voxel passes for flat if its own misfit is larger
_PARALLEL = 0.998  # the cosine between planes that count as layers
# How often a voxel may be halved, by the number of its edges: for curvature, and for crossings.
_DEPTHS = {1: (5, 5), 2: (5, 4), 3: (3, 2)}
# A smaller share is within the error of the planes, or the rounding of a file. If it were kept, it
# could be a crack between two shapes that touch.
_LEAST_SHARE = 1e-4
_CHUNK = 2**13  # sites at a time

# Rows of a table: a site, a grain, and a part of the site that the grain fills.
_Shares = tuple[np.ndarray, np.ndarray, np.ndarray]


def cut_voxels(cell: Cell, pieces: Pieces, near: Near, grain_map: np.ndarray) -> Cuts:
    """The contents of the voxels that `Pieces.paint` left open.

    Those that turn out to hold one grain are entered in `grain_map` instead.
    """
    varying, flat = pieces.varying_axes(cell), grain_map.reshape(-1)
    edges = cell.lattice / np.array(cell.grid)[:, None]
    index, number = np.zeros(0, int), np.zeros(0)
    tables = [(index, index, number, index, np.zeros((0, 3)), number)]
    for voxel, rows in _in_chunks(near):
        planes = Planes.fit(pieces, rows, edges[varying])
        parts = _site_shares(pieces, rows, planes, flat[voxel], edges[varying], 0)
        site, grain, share = _summed(list(parts))
        mixed = np.bincount(site) > 1
        cut = mixed[site]
        flat[voxel[site[~cut]]] = grain[~cut]
        kept = mixed[rows.site]
        covectors = np.linalg.inv(edges).T[varying]
        face_site, normal, area = voxel_faces(pieces, rows[kept], planes[kept], covectors)
        tables.append((voxel[site[cut]], grain[cut], share[cut], voxel[face_site], normal, area))
    return Cuts(*map(np.concatenate, zip(*tables, strict=True)))


def _in_chunks(near: Near) -> Iterator[tuple[np.ndarray, Near]]:
    """Some sites at a time, with their rows, in which those sites are numbered from 0."""
    bounds = [*run_starts(near.site)[::_CHUNK], len(near.site)]
    for start, stop in zip(bounds, bounds[1:], strict=False):
        rows = near[start:stop]
        sites, number = np.unique(rows.site, return_inverse=True)
        yield sites, Near(number, rows.piece, rows.offset)


def _summed(parts: list[_Shares]) -> _Shares:
    """One row for each site and grain, sorted, without the negligible ones."""
    site, grain, share = map(np.concatenate, zip(*parts, strict=True))
    # Sorting by the share too makes the order of each sum independent of the other sites.
    order = np.lexsort((share, grain, site))
    site, grain = site[order], grain[order]
    starts = run_starts(site * (int(grain.max()) + 1) + grain)
    share = np.add.reduceat(share[order], starts)
    kept = share > _LEAST_SHARE
    site, grain, share = site[starts[kept]], grain[starts[kept]], share[kept]
    return site, grain, share / np.bincount(site, share)[site]


def _site_shares(
    pieces: Pieces, near: Near, planes: Planes, below: np.ndarray, edges: np.ndarray, depth: int
) -> Iterator[_Shares]:
    """The shares of the sites, which hold the grains `below` where no row covers them."""
    for_curvature, for_crossings = _DEPTHS[len(edges)]
    rough = planes.misfit > min(_MISFIT[len(edges)] * 2**depth, _KINK)
    grain, below = pieces.grain[near.piece], below.copy()
    full = ((planes.fraction == 1) & ~rough).all(axis=1)
    np.maximum.at(below, near.site[full], grain[full])
    visible = (grain > below[near.site]) & ~((planes.fraction == 0) & ~rough).any(axis=1)
    near, planes, grain, rough = near[visible], planes[visible], grain[visible], rough[visible]
    plain = np.flatnonzero(np.bincount(near.site, minlength=len(below)) == 0)
    yield plain, below[plain], np.ones(len(plain))

    halved = np.zeros(len(below), bool)
    for rows in near.by_count():
        site, these = near.site[rows[:, 0]], planes[rows]
        cosine = _cosines_with_first(these)
        curved = rough[rows].any(axis=(1, 2))
        crossing = (these.cutting & (np.abs(cosine) < _PARALLEL)).any(axis=(1, 2))
        halved[site] = (curved & (depth < for_curvature)) | (crossing & (depth < for_crossings))
        layered = ~curved & ~crossing
        sampled = ~layered & ~halved[site]
        for chosen, holds, weight in (
            (layered, *_layers(these.fraction[layered], cosine[layered])),
            (sampled, these.holds[sampled], np.array(0.5 ** len(edges))),
        ):
            top = (holds * grain[rows[chosen], None]).max(axis=1)
            top = np.maximum(top, below[site[chosen], None])
            weight = np.broadcast_to(weight, top.shape)
            row, part = np.nonzero(weight)
            yield site[chosen][row], top[row, part], weight[row, part]

    near, steps = near[halved[near.site]], corner_offsets(edges / 2)
    parts = Near(
        (near.site[:, None] * len(steps) + np.arange(len(steps))).ravel(),
        np.repeat(near.piece, len(steps)),
        (near.offset[:, None] + steps).reshape(-1, 3),
    )
    for sites, chunk in _in_chunks(parts[np.argsort(parts.site, kind="stable")]):
        parent, fitted = sites // len(steps), Planes.fit(pieces, chunk, edges / 2)
        for site, top, share in _site_shares(
            pieces, chunk, fitted, below[parent], edges / 2, depth + 1
        ):
            yield parent[site], top, share / len(steps)


def _cosines_with_first(planes: Planes) -> np.ndarray:
    """The cosine of each of (sites, k, s) planes with the first one that cuts its site."""
    count = len(planes.fraction)
    first = planes.cutting.reshape(count, -1).argmax(axis=1)
    reference = planes.direction.reshape(count, -1, planes.slope.shape[-1])[np.arange(count), first]
    return np.einsum("nksd,nd->nks", planes.direction, reference)


def _layers(fraction: np.ndarray, cosine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Divide sites into m layers by their parallel planes, (sites, k, s).

    Returns whether each of the k pieces holds each layer, (sites, k, m), and the layers' shares,
    (sites, m). A place is measured by the fraction of the site that lies before it.
    """
    start = np.where(cosine < 0, 1 - fraction, 0).max(axis=2)
    stop = np.where(cosine < 0, 1, fraction).min(axis=2)
    ends = np.sort(np.hstack([start, stop, np.tile([0.0, 1.0], (len(start), 1))]), axis=1)
    middle = (ends[:, None, 1:] + ends[:, None, :-1]) / 2
    return (start[..., None] < middle) & (middle < stop[..., None]), np.diff(ends, axis=1)
