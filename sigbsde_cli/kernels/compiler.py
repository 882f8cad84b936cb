"""From a kernel's source to machine code that runs without Numba. Only a first run imports this.

The code is a C function that takes NumPy's array objects, checks them and calls the kernel on their data.
"""

from collections.abc import Callable, Sequence
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.extending import intrinsic, overload, register_jitable

from .native import REFUSED, Code, Parameter, target_machine

_OPTIONS = {"error_model": "numpy"}
_REORDER = {"reassoc", "contract", "arcp", "nsz"}
# Words of a PyArrayObject, and of its PyArray_Descr, as NumPy's C interface fixes them.
_DATA, _RANK, _SHAPE, _STRIDES, _BASE, _DTYPE, _FLAGS = range(object.__basicsize__ // 8, 99)[:7]
_TYPE, _KIND, _ITEM_SIZE = _DATA - 1, _DATA + 1, _DATA + 3
_PLAIN = 0x501  # contiguous, aligned and writable


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    def cast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(numba.int64), cast


@register_jitable
def _word(address: int, place: int) -> int:
    return numba.carray(_pointer(address), place + 1, np.int64)[place]


@register_jitable
def _fits(array: int, ndarray: int, rank: int, kind: int, size: int) -> bool:
    if _word(array, _TYPE) != ndarray:
        return False
    dtype = _word(array, _DTYPE)
    letters = _word(dtype, _KIND)  # its kind, its type and its byte order
    is_plain = _word(array, _FLAGS) & _PLAIN == _PLAIN and letters >> 16 & 0xFF != ord(">")
    is_alike = letters & 0xFF == kind and _word(dtype, _ITEM_SIZE) == size
    return is_plain and is_alike and _word(array, _RANK) & 0xFF == rank


def _entry(function: Callable[..., Any], parameters: Sequence[Parameter], counts: bool) -> Callable[..., int]:
    """Numba needs a fixed count of arguments, so the text is written out. The first is `np.ndarray`."""
    names, checks, arguments = [f"x{j}" for j in range(len(parameters))], ["True"], []
    for name, (dtype, rank) in zip(names, parameters, strict=True):
        shape = "".join(f"_word(_word({name}, _SHAPE), {axis}), " for axis in range(rank))
        arguments += [
            f"numba.carray(_pointer(_word({name}, _DATA)), ({shape}), np.{dtype})" if rank else name
        ]
        checks += [f"_fits({name}, ndarray, {rank}, {ord(dtype.kind)}, {dtype.itemsize})"] * bool(rank)
    scope = globals() | {"function": function}
    exec(
        f"def entry(ndarray, {', '.join(names)}):\n"
        f"    if not ({' and '.join(checks)}):\n"
        f"        return {REFUSED}\n"
        f"    result = function({', '.join(arguments)})\n"
        f"    return {'result' if counts else 0}\n",
        scope,
    )
    return scope["entry"]


def declare(name: Callable[..., Any], function: Callable[..., Any], reorder: bool, inline: bool) -> None:
    """Lets kernels call `function` as `name`."""
    options = {"fastmath": _REORDER if reorder else {"contract"}, "forceinline": inline, **_OPTIONS}
    overload(name, jit_options=options, strict=False)(lambda *arguments: function)


def compiled(
    function: Callable[..., Any], parameters: Sequence[Parameter], counts: bool, symbol: str
) -> Code:
    types = [numba.int64 if rank else numba.from_dtype(dtype) for dtype, rank in parameters]
    made = numba.cfunc(numba.int64(numba.int64, *types), **_OPTIONS)(_entry(function, parameters, counts))
    module = llvm.parse_assembly(made.inspect_llvm())
    module.get_function(made.native_name).name = symbol
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != symbol:
            value.linkage = "internal"
    # Now that all callers are known, reference counts and exceptions turn out to be dead code.
    tuning = llvm.create_pipeline_tuning_options(speed_level=1)
    tuning.loop_vectorization = tuning.loop_unrolling = tuning.loop_interleaving = False
    builder = llvm.create_pass_builder(target_machine(), tuning)
    builder.getModulePassManager().run(module, builder)
    needs = [x.name for x in (*module.functions, *module.global_variables) if x.is_declaration]
    return Code(target_machine().emit_object(module), [x for x in needs if not x.startswith("llvm.")])
