"""Arrays whose rows suit the processor's cache."""

import numpy as np


def empty_rows(count: int, size: int, dtype: np.dtype) -> np.ndarray:
    """An uninitialised (count, size) array, whose rows take memory only once they are written.

    Each row starts on a 64-byte cache line, and rows are an odd number of lines apart. If they were
    a power of two apart, they would compete for the same few places in the processor's cache.
    """
    line = 64 // dtype.itemsize
    stride = (-(-size // line) | 1) * line
    memory = np.empty(count * stride + line, dtype)
    offset = -memory.ctypes.data % 64 // dtype.itemsize
    return memory[offset:][: count * stride].reshape(count, stride)[:, :size]
