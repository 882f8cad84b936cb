"""From a kernel's source to machine code that runs without Numba. Only a first run imports this.

The code is a built-in function of CPython's stable interface. It checks its arguments, lets go of the
interpreter's lock if they are large, and calls the kernel on their data.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import float64, int64
from numba.extending import intrinsic, overload, register_jitable
from numba.types import ExternalFunction

from .native import Code, target_machine

_REORDER = {"reassoc", "contract", "arcp", "nsz"}
_UNLOCKED = (
    2**14
)  # numbers in all arguments; for fewer, getting the lock back would take longer than the work

# The words of a PyArrayObject and of its PyArray_Descr, as NumPy's C interface fixes them.
_DATA = object.__basicsize__ // 8
_TYPE, _RANK, _SHAPE, _DTYPE, _FLAGS = (_DATA + offset for offset in (-1, 1, 2, 5, 6))
_KIND = _DATA + 1
_ITEM_SIZE = _DATA + 3
_PLAIN = 0x501  # contiguous, aligned and writable

_as_float = ExternalFunction("PyFloat_AsDouble", float64(int64))
_as_integer = ExternalFunction("PyLong_AsLongLong", int64(int64))
_boxed = ExternalFunction("PyLong_FromLongLong", int64(int64))
_has_failed = ExternalFunction("PyErr_Occurred", int64())
_refuse = ExternalFunction("PyErr_BadArgument", numba.int32())
_unlock = ExternalFunction("PyEval_SaveThread", int64())
_lock = ExternalFunction("PyEval_RestoreThread", numba.void(int64))

_ENTRY = """
def entry(ndarray, objects, count):
    if count != {count} or not ({checks}):
        _refuse()
        return 0
    {names}, = {arguments},
    if _has_failed():
        return 0
    thread = _unlock() if {size} >= _UNLOCKED else 0
    result = function({names})
    if thread:
        _lock(thread)
    return _boxed({result})
"""


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    def cast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(int64), cast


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


def _entry(function: Callable[..., Any], signature: str) -> Callable[..., int]:
    """Numba takes no loop over arguments of several types, so the text is written out."""
    checks = ["True"]
    arguments = []
    sizes = ["0"]
    for j, (code, axes) in enumerate(re.findall(r"([fi]\d)(\[.*?\])?", signature.partition("(")[2])):
        given = f"objects[{j}]"
        dtype = np.dtype(code)
        rank = len(re.findall(":+", axes))
        if not rank:
            arguments.append(f"{'_as_float' if dtype.kind == 'f' else '_as_integer'}({given})")
            continue
        shape = "".join(f"_word(_word({given}, _SHAPE), {axis}), " for axis in range(rank))
        checks.append(f"_fits({given}, ndarray, {rank}, {ord(dtype.kind)}, {dtype.itemsize})")
        arguments.append(f"numba.carray(_pointer(_word({given}, _DATA)), ({shape}), np.{dtype})")
        sizes.append(f"x{j}.size")
    text = _ENTRY.format(
        count=len(arguments),
        checks=" and ".join(checks),
        names=", ".join(f"x{j}" for j in range(len(arguments))),
        arguments=", ".join(arguments),
        size=" + ".join(sizes),
        result=0 if signature.startswith("void") else "result",
    )
    exec(text, scope := globals() | {"function": function})
    return scope["entry"]


def _options(reorder: bool) -> dict[str, Any]:
    return {"fastmath": _REORDER if reorder else {"contract"}, "error_model": "numpy"}


def declare(name: Callable[..., Any], function: Callable[..., Any], reorder: bool, inline: bool) -> None:
    """Lets kernels call `function` as `name`."""
    options = _options(reorder) | {"forceinline": inline}
    overload(name, jit_options=options, strict=False)(lambda *arguments: function)


def compiled(function: Callable[..., Any], signature: str, reorder: bool, symbol: str) -> Code:
    # Written out in its entry, it is compiled once and not twice.
    function = numba.njit(
        inline="never" if inspect.getfullargspec(function).varargs else "always", **_options(reorder)
    )(function)
    made = numba.cfunc(int64(int64, numba.types.CPointer(int64), int64), **_options(reorder))(
        _entry(function, signature)
    )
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
