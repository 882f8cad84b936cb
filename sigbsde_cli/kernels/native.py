"""Machine code, linked into this process as a built-in function."""

import ctypes
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
import numpy as np

_FASTCALL = 0x80


class _Definition(ctypes.Structure):
    """CPython's PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("code", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_definitions: list[_Definition] = []  # they must outlive their functions
_new_function = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.POINTER(_Definition), ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))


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


def linked(code: Code, symbol: str) -> Callable[..., int]:
    """Its `self` is `np.ndarray`, by which it knows an array."""
    _engine().add_object_file(llvm.ObjectFileRef.from_data(code.machine_code))
    _engine().finalize_object()
    _definitions.append(
        definition := _Definition(symbol.encode(), _engine().get_function_address(symbol), _FASTCALL)
    )
    return _new_function(definition, np.ndarray, None)
