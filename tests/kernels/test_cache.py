"""The cache of kernels, on a copy of the package."""

import os
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT

_CALLER = """
from .callee import twice
from .jit import kernel


@kernel("i8(f8)")
def call(x):
    return int(twice(x))
"""
_CALLEE = "from .jit import helper\n\n\n@helper\ndef twice(x):\n    return %d * x\n"
_ASK = """
import sys
from sigbsde_cli.kernels.caller import call
print(call(1.0), int("numba" not in sys.modules))
"""


@pytest.fixture
def kernels(tmp_path):
    shutil.copytree(
        ROOT / "sigbsde_cli", tmp_path / "sigbsde_cli", ignore=shutil.ignore_patterns("__pycache__")
    )
    (folder := tmp_path / "sigbsde_cli/kernels").joinpath("caller.py").write_text(_CALLER)
    (folder / "callee.py").write_text(_CALLEE % 2)
    return folder


def ask(kernels, **variables):
    """The kernel's value, and whether it came from the cache."""
    plain = {key: x for key, x in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    words, root = [sys.executable, "-B", "-c", _ASK], kernels.parent.parent
    return subprocess.check_output(words, cwd=root, env=plain | variables, text=True).strip()


def test_a_damaged_file_and_a_change_in_a_called_kernel_are_noticed(kernels):
    assert ask(kernels) == "2 0"
    for path in kernels.rglob("*.o"):
        path.write_bytes(path.read_bytes()[:-1])
    assert [ask(kernels), ask(kernels)] == ["2 0", "2 1"]
    (kernels / "callee.py").write_text(_CALLEE % 3)
    assert ask(kernels) == "3 0"


def test_an_installation_and_a_home_that_cannot_be_written_to(kernels, tmp_path):
    (kernels / "__pycache__").touch()
    blocked = {"HOME": str(kernels / "__pycache__"), "TMPDIR": str(tmp_path)}
    assert [ask(kernels, **blocked), ask(kernels, **blocked)] == ["2 0", "2 1"]


def test_a_kernel_that_needs_numba_to_run_is_compiled_each_time(kernels):
    (kernels / "callee.py").write_text(
        "import numpy as np\n" + _CALLEE.replace("%d", "np.ones(int(x) + 1).sum()")
    )
    assert [ask(kernels), ask(kernels)] == ["2 0", "2 0"]


def test_every_kernel_runs_without_numba():
    files = [path for path in (ROOT / "sigbsde_cli").rglob("*.py") if "\n@kernel(" in path.read_text()]
    modules = ", ".join(".".join(path.relative_to(ROOT).with_suffix("").parts) for path in files)
    code = f"import sys, {modules}; print('numba' in sys.modules)"
    answers = [subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) for _ in range(2)]
    assert answers[1].strip() == "False"
