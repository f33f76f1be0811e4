"""Compile Numba kernels, with a disk cache wherever one can be written."""

from collections.abc import Callable
from typing import Any

import numba

# These flags let the compiler reorder arithmetic, which it needs to vectorise sums. The flags that
# assume there is no NaN or infinity are left out.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


def kernel(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """A decorator that compiles a function with Numba, for each combination of precisions.

    In the Numba `signature`, `{w}` stands for the real type that the arithmetic is done in, and
    `{v}` for the real type in which the vectors are stored.

    All versions are compiled at import, in a fixed order. Numba numbers its cache entries in the
    order of compilation, so jobs that start together could otherwise mix up each other's entries.
    """
    precisions = [("f4", "f4"), ("f8", "f8"), ("f4", "f8")]
    signatures = list(dict.fromkeys(signature.format(w=w, v=v) for w, v in precisions))

    def compile_kernel(function: Callable[..., Any]) -> Any:
        options: dict[str, Any] = {"fastmath": _FAST_MATH, "nogil": True, "error_model": "numpy"}
        try:
            return numba.njit(signatures, cache=True, **options)(function)
        except (RuntimeError, OSError):  # no folder for the cache is writable, or the disk is full
            return numba.njit(signatures, **options)(function)

    return compile_kernel
