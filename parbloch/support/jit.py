"""Compile Numba kernels, with a disk cache wherever one can be written."""

from collections.abc import Callable
from typing import Any

import numba

# Reordering sums lets loops vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


def kernel(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """Compile for each precision: `{w}` is the working real type, `{v}` that of the vectors.

    Compiling at import, in a fixed order, means that jobs which start together write the same
    cache entries. Numba numbers its entries, so different orders could swap them.
    """
    precisions = [("f4", "f4"), ("f8", "f8"), ("f4", "f8")]
    signatures = list(dict.fromkeys(signature.format(w=w, v=v) for w, v in precisions))

    def compile_kernel(function: Callable[..., Any]) -> Any:
        options: dict[str, Any] = {"fastmath": _FAST_MATH, "nogil": True, "error_model": "numpy"}
        try:
            return numba.njit(signatures, cache=True, **options)(function)
        except (RuntimeError, OSError):  # a read-only install and home, or a full disk
            return numba.njit(signatures, **options)(function)

    return compile_kernel
