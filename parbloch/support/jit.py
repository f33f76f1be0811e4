"""Compile Numba kernels when they are needed, with a disk cache wherever one can be written."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, update_wrapper
from typing import Any

import numpy as np

# Vectors of up to this many entries are left to NumPy. A problem so small is solved in less time
# than Numba takes to start.
SHORT_VECTOR = 64

# These flags let the compiler reorder arithmetic, which it needs to vectorise sums. The flags that
# assume there is no NaN or infinity are left out.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
# The real types of the arithmetic and of the stored vectors.
_PRECISIONS = (("f4", "f4"), ("f8", "f8"), ("f4", "f8"))

_kernels: list["Kernel"] = []
_announcements: list[Callable[[], None]] = []


def kernel(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """A decorator that compiles a function with Numba, for each combination of precisions.

    In the Numba `signature`, `{w}` stands for the real type that the arithmetic is done in, and
    `{v}` for the real type in which the vectors are stored. Each must be the type of some array.

    A version is compiled, or read from the cache, by `load_kernels` or else at its first call.
    """

    def decorate(function: Callable[..., Any]) -> Kernel:
        _kernels.append(Kernel(function, signature))
        return _kernels[-1]

    return decorate


def load_kernels(arithmetic: np.dtype, vectors: np.dtype) -> None:
    """Make ready every kernel that has been imported, for these real or complex types."""
    w, v = (f"f{np.finfo(dtype).bits // 8}" for dtype in (arithmetic, vectors))
    for each in _kernels:
        each.load(each.signature.format(w=w, v=v))


@contextmanager
def announcing_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Inside, `announce` is called once, before the first kernel that the cache does not hold."""
    _announcements[:] = [announce]
    try:
        yield
    finally:
        _announcements.clear()


class Kernel:
    """Numba itself is slow to import, so that too waits until a version is needed."""

    def __init__(self, function: Callable[..., Any], signature: str) -> None:
        self._function, self.signature = function, signature
        self._loaded: set[str] = set()
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        if self._loaded:
            try:
                return self.dispatcher(*arguments)
            except TypeError:
                pass  # no version that is loaded takes these types
        self.load(self._version_for(arguments))
        return self.dispatcher(*arguments)

    def load(self, version: str) -> None:
        if version not in self._loaded:
            self.dispatcher.disable_compile(False)
            self.dispatcher.compile(version)
            # Otherwise Numba would compile a version of its own for any other types.
            self.dispatcher.disable_compile()
            self._loaded.add(version)

    @cached_property
    def dispatcher(self) -> Any:
        import numba

        from parbloch.support.kernel_cache import KernelCache

        options: dict[str, Any] = {"fastmath": _FAST_MATH, "nogil": True, "error_model": "numpy"}
        dispatcher = numba.njit(**options)(self._function)
        # Numba has no public way to give one function a cache of its own.
        dispatcher._cache = KernelCache(self._function, on_miss=_announce)
        return dispatcher

    def _version_for(self, arguments: tuple[Any, ...]) -> str:
        from numba.core.sigutils import normalize_signature

        given = [self.dispatcher.typeof_pyval(argument) for argument in arguments]
        for w, v in _PRECISIONS:
            version = self.signature.format(w=w, v=v)
            wanted = normalize_signature(version)[0]
            pairs = zip(given, wanted, strict=True)
            if all(self.dispatcher.typingctx.can_convert(*pair) is not None for pair in pairs):
                return version
        raise TypeError(f"{self._function.__name__} takes {self.signature}, not {given}")


def _announce() -> None:
    if _announcements:
        _announcements.pop()()
