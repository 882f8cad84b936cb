"""Machine code, linked into this process and called without the interpreter's lock."""

import ctypes
import sys
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
import numpy as np

REFUSED = -1
"""What a kernel returns for an array that is not of its parameter's kind."""


class Parameter(NamedTuple):
    dtype: np.dtype[Any]
    rank: int


class Code(NamedTuple):
    machine_code: bytes
    needs: list[str]
    """The functions that it calls, such as the C library's `pow`."""


def _features() -> str:
    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # then the processor's name implies them
        return ""


def host() -> str:
    """All that must stay the same for stored code to run."""
    parts = llvm.get_process_triple(), llvm.get_host_cpu_name(), _features(), llvmlite.__version__
    return f"{parts} {sys.implementation.cache_tag} {object.__basicsize__}"


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        llvm.get_host_cpu_name(), _features(), 3, reloc, "jitdefault", jit=True
    )


@cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


def can_link(code: Code) -> bool:
    _engine()  # it makes the process's own functions known
    return all(map(llvm.address_of_symbol, code.needs))


def linked(code: Code, symbol: str, parameters: Sequence[Parameter]) -> Callable[..., int]:
    _engine().add_object_file(llvm.ObjectFileRef.from_data(code.machine_code))
    _engine().finalize_object()
    types = (ctypes.py_object if rank else np.ctypeslib.as_ctypes_type(dtype) for dtype, rank in parameters)
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.py_object, *types)(_engine().get_function_address(symbol))
