"""The inverse of a symmetric 3 x 3 matrix at each point, for the kernels of the preconditioners."""

import numba
from numpy import ndarray as Array


@numba.njit(inline="always")
def invert_blocks(blocks: Array, out: Array) -> None:
    """`blocks`, (6, points), holds the lower triangles by rows, and is overwritten.

    `out` gets the first 1, 3 or 6 entries of the inverses, for a cell with so many components.
    """
    t0, t1, t2, t3, t4, t5 = blocks[0], blocks[1], blocks[2], blocks[3], blocks[4], blocks[5]
    for p in range(len(t0)):
        a, b, c, d, e, f = t0[p], t1[p], t2[p], t3[p], t4[p], t5[p]
        aa, bb, dd = c * f - e * e, d * e - b * f, b * e - c * d
        scale = 1 / (a * aa + b * bb + d * dd)
        t0[p], t1[p], t2[p] = aa * scale, bb * scale, (a * f - d * d) * scale
        t3[p], t4[p], t5[p] = dd * scale, (b * d - a * e) * scale, (a * c - b * b) * scale
    for row in range(len(out)):
        entry, target = blocks[row], out[row]
        for p in range(len(entry)):
            target[p] = entry[p]
