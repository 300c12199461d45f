"""What a processor does in one step and Numba has no word for.

Each is a plain function, which is its meaning, and the LLVM code that replaces it in a kernel.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

LANES = 8


def popcount(word: int) -> int:
    return int(word).bit_count()


def prefetch(array: NDArray[Any], index: int) -> None:
    """Start to load an element into the cache. The index may lie past the end."""


def narrow(marks: NDArray[Any], at: int, mask: int, spared: NDArray[Any]) -> None:
    """AND `mask` into LANES marks from `at` on, but for the bits that each is `spared`."""
    marks[at : at + LANES] &= mask | spared[at : at + LANES]


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, to: Any) -> Any:
    data = cgutils.create_struct_proxy(kind)(context, builder, value=array).data
    return builder.bitcast(builder.gep(data, [index]), to.as_pointer())


def _emit_popcount(_typing: Any, word: Any) -> Any:
    return word(word), lambda _c, builder, _s, args: builder.ctpop(args[0])


def _emit_prefetch(_typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        address = _address(context, builder, array, args[0], args[1], ir.IntType(8))
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, number(0), number(3), number(1)])  # read, keep, data

    return types.void(array, types.int64), emit


def _emit_narrow(_typing: Any, marks: Any, at: Any, mask: Any, spared: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        lanes = ir.VectorType(ir.IntType(64), LANES)
        masks = ir.Constant(lanes, None)
        for lane in range(LANES):
            masks = builder.insert_element(masks, args[2], ir.IntType(32)(lane))
        own = _address(context, builder, marks, args[0], args[1], lanes)
        kept = builder.load(_address(context, builder, spared, args[3], args[1], lanes), align=8)
        narrowed = builder.and_(builder.load(own, align=8), builder.or_(masks, kept))
        builder.store(narrowed, own, align=8)

    return types.void(marks, types.int64, types.int64, spared), emit


_popcount, _prefetch, _narrow = map(intrinsic, (_emit_popcount, _emit_prefetch, _emit_narrow))
overload(popcount, strict=False)(lambda word: lambda word: _popcount(word))
overload(prefetch, strict=False, jit_options={"_nrt": False, "forceinline": True})(
    lambda array, index: lambda array, index: _prefetch(array, index)
)
overload(narrow, strict=False, jit_options={"_nrt": False, "forceinline": True})(
    lambda marks, at, mask, spared: lambda marks, at, mask, spared: _narrow(marks, at, mask, spared)
)
