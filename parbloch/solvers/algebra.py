"""Dense algebra on blocks of long vectors, stored as rows, without copying a block.

Products run over chunks that fit the cache. That makes them safe in place, and lets sums of
single-precision chunks accumulate in double precision.
"""

from collections.abc import Iterator

import numpy as np

from parbloch.jit import kernel
from parbloch.parallel.team import Team

_CHUNK_BYTES = 2**13


def empty_rows(count: int, size: int, dtype: np.dtype) -> np.ndarray:
    """Uninitialised (count, size) rows, which take memory only once they are written.

    Rows start on cache lines, an odd number apart, so that they do not evict each other.
    """
    line = 64 // dtype.itemsize
    stride = (-(-size // line) | 1) * line
    memory = np.empty(count * stride + line, dtype)
    offset = -memory.ctypes.data % 64 // dtype.itemsize
    return memory[offset:][: count * stride].reshape(count, stride)[:, :size]


def gram(team: Team, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The inner products left[i]* right[j]. It is cheapest with the shorter block on the right."""
    total = np.zeros((len(left), len(right)), complex)
    for chunk, buffer in _chunks(right, len(right)):
        total += left[:, chunk] @ np.conjugate(right[:, chunk], out=buffer).T
    return team.sum(total.conj())


def combine(weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """out[j] = sum of weights[i, j] rows[i]; `out` may overlap `rows`."""
    matrix = np.ascontiguousarray(weights.T, rows.dtype)
    for chunk, buffer in _chunks(rows, len(out)):
        out[:, chunk] = np.matmul(matrix, rows[:, chunk], out=buffer)


def subtract(weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """out[j] -= sum of weights[i, j] rows[i]."""
    matrix = np.ascontiguousarray(weights.T, rows.dtype)
    for chunk, buffer in _chunks(rows, len(out)):
        out[:, chunk] -= np.matmul(matrix, rows[:, chunk], out=buffer)


def advance(weights: np.ndarray, rows: np.ndarray, keep: list[int]) -> None:
    """Combine the rows into their first m, and store the steps of the vectors `keep` after them.

    A step is the part of a new vector that comes from rows m onwards; `weights` is (rows, m).
    """
    count = weights.shape[1]
    old = np.ascontiguousarray(weights[:count].T, rows.dtype)
    new = np.ascontiguousarray(weights[count:].T, rows.dtype)
    for chunk, buffer in _chunks(rows, 2 * count):
        rotated = np.matmul(old, rows[:count, chunk], out=buffer[:count])
        step = np.matmul(new, rows[count : len(weights), chunk], out=buffer[count:])
        np.add(rotated, step, out=rows[:count, chunk])
        for place, vector in enumerate(keep, count):
            rows[place, chunk] = step[vector]


def add_multiple(x: np.ndarray, factor: float, y: np.ndarray, out: np.ndarray) -> None:
    """out = x + factor * y, in one pass; `out` may be `x` or `y`."""
    real = x.real.dtype
    _add_multiple(x.view(real), factor, y.view(real), out.view(real))


def real_dot(team: Team, x: np.ndarray, y: np.ndarray) -> float:
    """Re x* y."""
    real = x.real.dtype
    return float(team.sum(_dot(x.view(real), y.view(real))))


def _chunks(rows: np.ndarray, count: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Column ranges of the rows, each with a buffer of `count` rows as wide."""
    size = rows.shape[1]
    step = _CHUNK_BYTES // rows.itemsize * (4 if count < 4 else 1)
    buffer = np.empty((count, min(step, size)), rows.dtype)
    for start in range(0, size, step):
        yield slice(start, start + step), buffer[:, : size - start]


@kernel("void({w}[::1], {w}, {w}[::1], {w}[::1])")
def _add_multiple(x: np.ndarray, factor: float, y: np.ndarray, out: np.ndarray) -> None:
    # The compiler vectorises a loop only if it can tell that its arrays are the same or apart.
    if out.ctypes.data == x.ctypes.data:
        for m in range(len(out)):
            out[m] += factor * y[m]
    elif out.ctypes.data == y.ctypes.data:
        for m in range(len(out)):
            out[m] = x[m] + factor * out[m]
    else:
        for m in range(len(out)):
            out[m] = x[m] + factor * y[m]


@kernel("f8({w}[::1], {w}[::1])")
def _dot(x: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for m in range(len(x)):
        total += np.float64(x[m]) * y[m]
    return total
