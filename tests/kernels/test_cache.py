"""The cache of kernels, on a copy of the package."""

import os
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT

_CALLER = """
from .callee import times
from .jit import kernel


@kernel("i8(f8)")
def call(x):
    return int(times(x))
"""
_CALLEE = """
from .factor import FACTOR
from .jit import helper


@helper
def times(x):
    return %d * FACTOR * x
"""
_ASK = """
from sigbsde_cli.kernels.caller import call
print(call(1.0), sum(call.stats.cache_hits.values()))
"""

_SOLVE = """
from sigbsde_cli import load_problem
from sigbsde_cli.sampling.context import Context
from sigbsde_cli.solvers.method import method

equation = load_problem("bergman_spread").equation
settings = method("sig").planned(equation, "sig", {"M": 300, "N": 3, "fresh": 0.1})
print(y0 := method("sig").solve(equation, settings, 0, Context()).y0)
"""
_READ_ONLY = """
import os, sys

def refuse_writing(event, arguments):
    opens = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if opens or event in ("os.mkdir", "os.remove"):
        raise PermissionError(arguments[0])

sys.addaudithook(refuse_writing)
"""


@pytest.fixture
def kernels(tmp_path):
    shutil.copytree(
        ROOT / "sigbsde_cli", tmp_path / "sigbsde_cli", ignore=shutil.ignore_patterns("__pycache__")
    )
    folder = tmp_path / "sigbsde_cli/kernels"
    (folder / "caller.py").write_text(_CALLER)
    (folder / "callee.py").write_text(_CALLEE % 2)
    (folder / "factor.py").write_text("FACTOR = 1")
    return folder


def ask(kernels, first="", **variables):
    """The kernel's value, and whether it came from the cache."""
    plain = {key: x for key, x in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    words = [sys.executable, "-B", "-c", first + _ASK]
    return subprocess.check_output(words, cwd=kernels.parent.parent, env=plain | variables, text=True).strip()


def test_no_edit_and_no_setting_leaves_old_code_running(kernels):
    assert ask(kernels) == "2 0"
    assert ask(kernels, NUMBA_NUM_THREADS="1") == "2 1"
    assert ask(kernels, NUMBA_BOUNDSCHECK="1") == "2 0"
    (kernels / "factor.py").write_text("FACTOR = 5")
    assert ask(kernels) == "10 0"
    (kernels / "callee.py").write_text(_CALLEE % 3)
    assert ask(kernels) == "15 0"


def test_a_damaged_cache_is_mended_and_a_warm_one_serves_read_only(kernels):
    assert ask(kernels, _READ_ONLY) == "2 0"
    assert ask(kernels) == "2 0"
    for path in kernels.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:-9])
    assert ask(kernels) == "2 0"
    assert ask(kernels, _READ_ONLY) == "2 1"


def test_an_installation_and_a_home_that_cannot_be_written_to(kernels, tmp_path):
    (kernels / "__pycache__").touch()
    blocked = {"HOME": str(kernels / "__pycache__"), "TMPDIR": str(tmp_path)}
    assert [ask(kernels, **blocked), ask(kernels, **blocked)] == ["2 0", "2 1"]


def test_the_kernels_run_as_plain_python():
    plain = subprocess.check_output(
        [sys.executable, "-c", _SOLVE], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )
    exec(_SOLVE, compiled := {})
    assert float(plain) == pytest.approx(compiled["y0"], rel=1e-6)
