"""The solid in one rank's voxels, with the voids and the loose pieces taken out."""

from dataclasses import dataclass, replace

import numpy as np

from parbloch.geometry.cell import Cell
from parbloch.microstructure.body import LEAST_SOLID, Body, find_body
from parbloch.microstructure.laminate import FILLER_CONTRAST
from parbloch.microstructure.voxels import Voxels
from parbloch.parallel.slab import Slab


@dataclass(frozen=True, eq=False)
class Solids:
    """`table` describes the solid itself, so the voxels that a void cuts share a row."""

    table: Voxels  # its `row` means nothing where `fraction` is 0
    fraction: np.ndarray  # (nx, ny, nz) the solid share of each voxel
    firm: np.ndarray  # the same without any filler: see `Fillers`
    cut: np.ndarray  # (rows,) true for the rows of voxels that a void or a filler cuts
    body: Body

    @classmethod
    def of(cls, cell: Cell, voxels: Voxels, slab: Slab) -> "Solids":
        """Collective. The first rank finds the body, for which it needs two bytes of each voxel."""
        solid = voxels.solid * (voxels.solid >= LEAST_SOLID)
        fraction = solid[voxels.row]
        parts = slab.team.gather_on_root(fraction.astype(np.float16))
        body = slab.team.on_root(
            lambda: find_body(cell, np.concatenate(parts or [], slab.order[0]))
        )
        dropped = np.array(np.unravel_index(body.dropped, cell.grid))
        dropped -= np.array([span.start for span in slab.real_box])[:, None]
        inside = ((dropped >= 0) & (dropped < np.array(fraction.shape)[:, None])).all(axis=0)
        fraction[tuple(dropped[:, inside])] = 0

        firm, fillers = solid.copy(), voxels.fillers
        if slab.team.max(0 if fillers is None else len(fillers.rows)):
            heaviest = slab.team.max(voxels.density.max())
            firm[FILLER_CONTRAST * voxels.density < heaviest * solid] = 0
        if fillers is not None:
            stiffness = voxels.stiffness.copy()
            stiffness[fillers.rows], firm[fillers.rows] = fillers.stiffness, fillers.firm
            voxels = replace(voxels, tensors=stiffness)

        strains = len(cell.strains)
        new_row = np.zeros(len(solid), np.int32)
        sources, tensors = [np.zeros(0, int)], [np.zeros((0, strains, strains))]
        for rows, stiffness in voxels.stiffness_chunks():
            held = np.flatnonzero(solid[rows])
            source = rows.start + held
            own = stiffness[held] / solid[source, None, None]
            # The cut voxels of one solid have the same tensor apart from rounding, so they can
            # share a row. The last column keeps the rows of whole voxels apart.
            keys = np.column_stack(
                [
                    own.reshape(len(held), strains**2),
                    voxels.density[source] / solid[source],
                    np.where(solid[source] < 1, -1, held),
                ]
            ).astype(np.float32)
            records = keys.view(f"V{4 * keys.shape[1]}").ravel()
            _, kinds, kind = np.unique(records, return_index=True, return_inverse=True)
            new_row[source] = sum(map(len, sources)) + kind
            sources.append(source[kinds])
            tensors.append(own[kinds])
        source = np.concatenate(sources)
        density = voxels.density[source] / solid[source]
        table = Voxels(new_row[voxels.row], np.concatenate(tensors), density, voxels.grain[source])
        cut = (solid < 1) | (firm % 1 > 0)
        return cls(table, fraction, firm[voxels.row] * (fraction > 0), cut[source], body)
