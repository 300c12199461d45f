"""Three things that a processor does in one step, and for which Numba has no word.

Each comes in three parts. The plain function says what it means, and runs when Numba is switched
off. An *intrinsic* gives its signature and writes its LLVM code. An *overload* tells Numba to use
the intrinsic wherever a kernel calls the plain function.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

LANES = 8  # int64s in the widest vector register; LLVM splits the work where they are narrower

_INLINED = {"_nrt": False, "forceinline": True}  # as for a routine; see `jit`
_FOR_READING, _KEEP_IN_ALL_CACHES, _AS_DATA = 0, 3, 1  # the arguments of LLVM's prefetch


def popcount(word: int) -> int:
    """Count the bits that are set in a word."""
    return int(word).bit_count()


def prefetch(array: NDArray[Any], index: int) -> None:
    """Start to load an element into the cache. The index may lie past the end."""


def narrow(marks: NDArray[Any], start: int, mask: int, spared: NDArray[Any]) -> None:
    """AND `mask` into LANES marks from `start` on, but for the bits that each is `spared`."""
    marks[start : start + LANES] &= mask | spared[start : start + LANES]


def _pointer(
    context: Any, builder: Any, array_type: Any, array: Any, index: Any, target_type: Any
) -> Any:
    """Write the code for the address of `array[index]`, as a pointer to `target_type`."""
    data = cgutils.create_struct_proxy(array_type)(context, builder, value=array).data
    return builder.bitcast(builder.gep(data, [index]), target_type.as_pointer())


# An intrinsic is called with the types of its arguments, and its `emit` with their values.


def _popcount_code(_typing: Any, word_type: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return word_type(word_type), emit


def _prefetch_code(_typing: Any, array_type: Any, _index_type: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        array, index = arguments
        address = _pointer(context, builder, array_type, array, index, ir.IntType(8))
        int32 = ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [address.type, int32, int32, int32])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        hints = [int32(_FOR_READING), int32(_KEEP_IN_ALL_CACHES), int32(_AS_DATA)]
        builder.call(function, [address, *hints])

    return types.void(array_type, types.int64), emit


def _narrow_code(
    _typing: Any, marks_type: Any, _start_type: Any, _mask_type: Any, spared_type: Any
) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        marks, start, mask, spared = arguments
        vector = ir.VectorType(ir.IntType(64), LANES)
        mask_in_each_lane = ir.Constant(vector, None)
        for lane in range(LANES):
            position = ir.IntType(32)(lane)
            mask_in_each_lane = builder.insert_element(mask_in_each_lane, mask, position)
        marks_address = _pointer(context, builder, marks_type, marks, start, vector)
        spared_address = _pointer(context, builder, spared_type, spared, start, vector)
        kept_bits = builder.or_(mask_in_each_lane, builder.load(spared_address, align=8))
        narrowed = builder.and_(builder.load(marks_address, align=8), kept_bits)
        builder.store(narrowed, marks_address, align=8)

    return types.void(marks_type, types.int64, types.int64, spared_type), emit


_popcount_intrinsic = intrinsic(_popcount_code)
_prefetch_intrinsic = intrinsic(_prefetch_code)
_narrow_intrinsic = intrinsic(_narrow_code)


def _compiled_popcount(word: Any) -> Any:
    return lambda word: _popcount_intrinsic(word)


def _compiled_prefetch(array: Any, index: Any) -> Any:
    return lambda array, index: _prefetch_intrinsic(array, index)


def _compiled_narrow(marks: Any, start: Any, mask: Any, spared: Any) -> Any:
    return lambda marks, start, mask, spared: _narrow_intrinsic(marks, start, mask, spared)


overload(popcount, strict=False)(_compiled_popcount)
overload(prefetch, strict=False, jit_options=_INLINED)(_compiled_prefetch)
overload(narrow, strict=False, jit_options=_INLINED)(_compiled_narrow)
