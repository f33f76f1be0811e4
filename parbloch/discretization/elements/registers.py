"""Arithmetic on a register that holds one node: x, y, z and a zero, real and then imaginary.

These add to the instructions of `support/simd.py`, for eight numbers in double precision.
"""

from typing import Any

from llvmlite import ir

from parbloch.support.simd import INT32, intrinsic, repeat

_CONTRACT = ("contract",)


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(INT32, len(lanes))(lanes))


@intrinsic
def plus(_: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments, flags=_CONTRACT)

    return first(first, second), generate


@intrinsic
def minus(_: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fsub(*arguments, flags=_CONTRACT)

    return first(first, second), generate


@intrinsic
def times(_: Any, register: Any, factor: Any) -> Any:
    """The register times a number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(arguments[0], repeat(builder, arguments[1], 8), flags=_CONTRACT)

    return register(register, register.real), generate


@intrinsic
def cross(_: Any, first: Any, second: Any) -> Any:
    """Re first * Im second in the lower lanes, and Im first * Re second in the upper ones."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        swapped = _shuffle(builder, arguments[1], [4, 5, 6, 7, 0, 1, 2, 3])
        return builder.fmul(arguments[0], swapped, flags=_CONTRACT)

    return first(first, second), generate


@intrinsic
def block_times(_: Any, table: Any, offset: Any, node: Any) -> Any:
    """A real 3 x 3 block times a node. Its padded columns start at table.flat[offset]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(table)(context, builder, arguments[0]).data
        half = ir.VectorType(ir.DoubleType(), 4)
        columns = builder.bitcast(builder.gep(data, [arguments[1]]), half.as_pointer())
        total = None
        for d in range(3):
            column = builder.load(builder.gep(columns, [INT32(d)]), align=8)
            term = builder.fmul(
                _shuffle(builder, column, [0, 1, 2, 3] * 2),
                _shuffle(builder, arguments[2], [d] * 4 + [4 + d] * 4),
                flags=_CONTRACT,
            )
            total = term if total is None else builder.fadd(total, term, flags=_CONTRACT)
        return total

    return node(table, offset, node), generate
