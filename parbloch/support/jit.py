"""Compile Numba kernels, with a disk cache wherever one can be written."""

from collections.abc import Callable
from typing import Any

import numba

from parbloch.support.kernel_cache import KernelCache

# These flags let the compiler reorder arithmetic, which it needs to vectorise sums. The flags that
# assume there is no NaN or infinity are left out.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


def kernel(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """A decorator that compiles a function with Numba, for each combination of precisions.

    In the Numba `signature`, `{w}` stands for the real type that the arithmetic is done in, and
    `{v}` for the real type in which the vectors are stored.

    All versions are compiled at import, or loaded from the cache.
    """
    precisions = [("f4", "f4"), ("f8", "f8"), ("f4", "f8")]
    signatures = list(dict.fromkeys(signature.format(w=w, v=v) for w, v in precisions))

    def compile_kernel(function: Callable[..., Any]) -> Any:
        options: dict[str, Any] = {"fastmath": _FAST_MATH, "nogil": True, "error_model": "numpy"}
        dispatcher = numba.njit(**options)(function)
        # Numba has no public way to give one function a cache of its own.
        dispatcher._cache = KernelCache(function)
        for version in signatures:
            dispatcher.compile(version)
        dispatcher.disable_compile()
        return dispatcher

    return compile_kernel
