"""Products of a few very long complex rows, in AVX-512 register tiles.

BLAS first copies its operands into panels. For these shapes that copy waits on memory while the
arithmetic units idle, and costs as much as the product. These kernels read the rows in place and
fetch ahead. They see each complex row as twice as many reals, and handle only whole chunks.
"""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from parbloch.support.aligned import empty_rows
from parbloch.support.jit import kernel
from parbloch.support.simd import (
    INT32,
    intrinsic,
    lanes,
    load_register,
    repeat,
    store_register,
    zero,
)

# The registers of a row that are worked on at a time.
CHUNK_REGISTERS = 48
CHUNK_BYTES = 64 * CHUNK_REGISTERS
# Each tile fills 24 of the 32 registers with sums.
_LEFT, _RIGHT = 6, 4
_OUTPUTS, _STRIP = 4, 3
# The processor's own prefetcher follows about this many rows at once.
_STREAMS = 16
_FAST = ("contract", "reassoc")


def gram(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The inner products left[i]* right[j]."""
    real = left.real.dtype
    total = np.zeros((len(left), len(right)), complex)
    _gram(
        left.view(real), right.view(real), _buffer(2 * len(right) + _RIGHT, real), total.view(float)
    )
    return total.conj()


def combine(
    weights: np.ndarray, rows: np.ndarray, out: np.ndarray, keep: Sequence[int], add: bool
) -> None:
    """See `products.combine`."""
    real, count = rows.real.dtype, weights.shape[1]
    padded = np.zeros((len(rows), count + -count % _OUTPUTS), rows.dtype)
    padded[:, :count] = weights
    tiled = padded.view(real).reshape(len(rows), -1, 2 * _OUTPUTS).swapaxes(0, 1).copy()
    buffer = _buffer(padded.shape[1], real)
    _combine(tiled, rows.view(real), out.view(real), count, np.array(keep, int), add, buffer)


def _buffer(chunks: int, real: np.dtype) -> np.ndarray:
    buffer = empty_rows(1, chunks * CHUNK_BYTES // real.itemsize, real)
    buffer[:] = 0
    return buffer


class _Writer:
    """Shorthands for writing vector code on one real type."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        real = signature.args[0].dtype
        self.lanes = 512 // real.bitwidth
        self.vector = ir.VectorType(context.get_value_type(real), self.lanes)
        # Arrays become pointers to their first element.
        self.arguments = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]

    def offset(self, pointer: Any, step: Any, times: int = 1) -> Any:
        step = cgutils.intp_t(step) if isinstance(step, int) else step
        return self.builder.gep(pointer, [self.builder.mul(step, cgutils.intp_t(times))])

    def register(self, pointer: Any) -> Any:
        return self.builder.bitcast(pointer, self.vector.as_pointer())

    def load(self, pointer: Any) -> Any:
        return self.builder.load(self.register(pointer), align=4)

    def sums(self, rows: int, columns: int) -> list[list[Any]]:
        zeros = self.vector(None)
        new = cgutils.alloca_once_value
        return [[new(self.builder, zeros) for _ in range(columns)] for _ in range(rows)]

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        return self.builder.fadd(c, self.builder.fmul(a, b, flags=_FAST), flags=_FAST)

    def accumulate(self, total: Any, a: Any, b: Any) -> None:
        self.builder.store(self.multiply_add(a, b, self.builder.load(total)), total)

    def shuffle(self, value: Any, order: list[int]) -> Any:
        return self.builder.shuffle_vector(value, value, ir.VectorType(INT32, len(order))(order))

    def add_times_i(self, total: Any, value: Any) -> Any:
        swapped = self.shuffle(value, [lane ^ 1 for lane in range(self.lanes)])
        return self.multiply_add(self.vector([-1.0, 1.0] * (self.lanes // 2)), swapped, total)

    def fold(self, values: list[Any]) -> Any:
        """One register whose lanes hold the sums of the given registers' lanes, in order."""
        if len(values) == 1:
            return values[0]
        halves = [
            ir.VectorType(INT32, self.lanes)(list(range(i, 2 * self.lanes, 2))) for i in (0, 1)
        ]
        pairs = zip(values[::2], values[1::2], strict=True)
        shuffle = self.builder.shuffle_vector
        return self.fold([self.builder.fadd(*(shuffle(a, b, h) for h in halves)) for a, b in pairs])

    def prefetch(self, pointer: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT32, INT32, INT32])
        function = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        address = self.builder.bitcast(pointer, cgutils.voidptr_t)
        self.builder.call(function, [address, INT32(0), INT32(2), INT32(1)])


@intrinsic
def _dot_tile(_: Any, left: Any, starts: Any, right: Any, at: Any, ahead: Any, out: Any) -> Any:
    """out[_RIGHT * i + j] = (chunk of `left` at starts[i]) . (chunk j of `right`, from `at`)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        w = _Writer(context, builder, signature, arguments)
        left, starts, right, at, ahead, out = w.arguments
        rows = [w.offset(left, builder.load(w.offset(starts, i))) for i in range(_LEFT)]
        sums = w.sums(_LEFT, _RIGHT)
        with cgutils.for_range(builder, cgutils.intp_t(CHUNK_REGISTERS)) as loop:
            here = w.offset(w.offset(right, at), loop.index, w.lanes)
            columns = [w.load(w.offset(here, j * CHUNK_REGISTERS * w.lanes)) for j in range(_RIGHT)]
            w.prefetch(w.offset(w.offset(left, ahead), loop.index, w.lanes))
            for row, totals in zip(rows, sums, strict=True):
                value = w.load(w.offset(row, loop.index, w.lanes))
                for total, column in zip(totals, columns, strict=True):
                    w.accumulate(total, value, column)
        values = [builder.load(total) for totals in sums for total in totals]
        values += [w.vector(None)] * (-len(values) % w.lanes)
        for first in range(0, len(values), w.lanes):
            folded = w.fold(values[first : first + w.lanes])
            builder.store(folded, w.register(w.offset(out, first)), align=4)

    return types.void(left, starts, right, types.intp, types.intp, out), generate


@intrinsic
def _combine_tile(
    _: Any,
    rows: Any,
    at: Any,
    stride: Any,
    count: Any,
    ahead: Any,
    weights: Any,
    first: Any,
    out: Any,
    to: Any,
) -> Any:
    """Add weighted strips of `count` rows, from `at`, to _OUTPUTS chunks of `out`, from `to`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        w = _Writer(context, builder, signature, arguments)
        rows, at, stride, count, ahead, weights, first, out, to = w.arguments
        sums = w.sums(2 * _OUTPUTS, _STRIP)
        with cgutils.for_range(builder, count) as loop:
            row = w.offset(w.offset(rows, at), builder.mul(loop.index, stride))
            factors = w.offset(w.offset(weights, first), loop.index, 2 * _OUTPUTS)
            strip = [w.load(w.offset(row, s * w.lanes)) for s in range(_STRIP)]
            w.prefetch(w.offset(row, ahead))
            for part, totals in enumerate(sums):
                factor = repeat(builder, builder.load(w.offset(factors, part)), w.lanes)
                for total, value in zip(totals, strip, strict=True):
                    w.accumulate(total, factor, value)
        for j in range(_OUTPUTS):
            for s in range(_STRIP):
                target = w.offset(w.offset(out, to), (j * CHUNK_REGISTERS + s) * w.lanes)
                total = builder.fadd(w.load(target), builder.load(sums[2 * j][s]))
                total = w.add_times_i(total, builder.load(sums[2 * j + 1][s]))
                builder.store(total, w.register(target), align=4)

    whole = types.intp
    return types.void(rows, whole, whole, whole, whole, weights, whole, out, whole), generate


@intrinsic
def _times_i(_: Any, array: Any, register: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        w = _Writer(context, builder, signature, arguments)
        return w.add_times_i(w.vector(None), arguments[1])

    return register(array, register), generate


@numba.njit(inline="always")
def _copy_chunk(source: np.ndarray, at: int, target: np.ndarray, to: int) -> None:
    for m in range(0, CHUNK_REGISTERS * lanes(source), lanes(source)):
        store_register(target, to + m, load_register(source, at + m))


@kernel("void({w}[:, :], {w}[:, :], {w}[:, :], f8[:, ::1])")
def _gram(left: np.ndarray, right: np.ndarray, buffer: np.ndarray, out: np.ndarray) -> None:
    """Add right[j]* left[i] to out[i, 2 j] and out[i, 2 j + 1], as real and imaginary part.

    `buffer` has two contiguous chunks for each row of `right`, and _RIGHT more, all zero.
    """
    width = lanes(left)
    chunk = CHUNK_REGISTERS * width
    left_stride, right_stride = left.strides[0] // left.itemsize, right.strides[0] // left.itemsize
    starts, tile = np.empty(_LEFT, np.intp), np.empty(32, left.dtype)
    for start in range(0, left.shape[1], chunk):
        for j in range(len(right)):
            for m in range(0, chunk, width):
                value = load_register(right, j * right_stride + start + m)
                store_register(buffer, 2 * j * chunk + m, value)
                store_register(buffer, (2 * j + 1) * chunk + m, _times_i(left, value))
        for top in range(0, len(left), _LEFT):
            for i in range(_LEFT):
                starts[i] = min(top + i, len(left) - 1) * left_stride + start
            for j in range(0, 2 * len(right), _RIGHT):
                # Each pass over these rows fetches one of the rows that come next.
                row = top + _LEFT + j // _RIGHT % _LEFT
                ahead = row * left_stride + start
                if top + _LEFT >= len(left):
                    ahead = (row - top - _LEFT) * left_stride + start + chunk
                _dot_tile(left, starts, buffer, j * chunk, ahead, tile)
                for i in range(min(_LEFT, len(left) - top)):
                    for column in range(min(_RIGHT, 2 * len(right) - j)):
                        out[top + i, j + column] += tile[_RIGHT * i + column]


@kernel("void({w}[:, :, ::1], {w}[:, :], {w}[:, :], i8, i8[::1], b1, {w}[:, :])")
def _combine(
    weights: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
    count: int,
    keep: np.ndarray,
    add: bool,
    buffer: np.ndarray,
) -> None:
    """Set the first `count` rows of `out` to weighted sums of `rows`, or add those to them.

    The next rows get the sums `keep` over rows[count:] alone. `weights` is (tiles, rows,
    2 * _OUTPUTS), and `buffer` has _OUTPUTS contiguous chunks for each tile.
    """
    width = lanes(rows)
    chunk, strip = CHUNK_REGISTERS * width, _STRIP * width
    stride, out_stride = rows.strides[0] // rows.itemsize, out.strides[0] // rows.itemsize
    split = count if len(keep) else 0
    for start in range(0, rows.shape[1], chunk):
        for j in range(count):
            if add:
                _copy_chunk(out, j * out_stride + start, buffer, j * chunk)
            else:
                for m in range(0, chunk, width):
                    store_register(buffer, j * chunk + m, zero(rows))
        for low, high in ((split, len(rows)), (0, split)):
            groups = -((low - high) // _STREAMS)
            for group in range(groups):
                top = low + (high - low) * group // groups
                size = low + (high - low) * (group + 1) // groups - top
                for m in range(0, chunk, strip):
                    for tile in range(len(weights)):
                        _combine_tile(
                            rows,
                            top * stride + start + m,
                            stride,
                            size,
                            2 * strip + tile % _STRIP * width,
                            weights,
                            (tile * len(rows) + top) * 2 * _OUTPUTS,
                            buffer,
                            tile * _OUTPUTS * chunk + m,
                        )
            if high == len(rows):
                for place, j in enumerate(keep):
                    _copy_chunk(buffer, j * chunk, out, (count + place) * out_stride + start)
        for j in range(count):
            _copy_chunk(buffer, j * chunk, out, j * out_stride + start)
