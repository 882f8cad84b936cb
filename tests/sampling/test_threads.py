import os
import subprocess
import sys
import time

import pytest
from conftest import SIGBSDE

from benchmarks.samples import americans
from sigbsde_cli.sampling.threads import mapper


def slowly(number):
    time.sleep(0.01 * (number % 3 == 0))
    if number > 8:
        raise ValueError(number)
    return number**2


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_threads_change_neither_the_order_nor_the_failure(threads):
    with mapper(threads) as each:
        assert each(slowly, range(9)) == [number**2 for number in range(9)]
        with pytest.raises(ValueError, match=r"^9$"):
            each(slowly, range(30))


FORKED = """
import os
from sigbsde_cli.sampling.processes import parallel_map

parent = os.getpid()

def fragile(number):
    if number == 3 and os.getpid() != parent:
        os._exit(9)
    if number > 8:
        raise ValueError(number)
    return number**2

assert len(set(parallel_map(lambda _: os.getpid(), range(6), 3))) == 3
assert parallel_map(fragile, range(9), 2) == [number**2 for number in range(9)]
parallel_map(fragile, range(4, 30), 2)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere threads serve")
def test_processes_change_neither_and_a_lost_one_loses_no_result():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", FORKED], env=environment, capture_output=True, text=True)
    assert done.stderr.endswith("ValueError: 9\n")


def test_a_book_gives_the_same_numbers_in_two_processes_as_in_one(tmp_path):
    book = americans(tmp_path, 600, 2).path
    for workers in (1, 2):
        words = [
            f"problem={book}",
            "M=512",
            "N=2",
            f"workers={workers}",
            f"hydra.run.dir={tmp_path}/{workers}",
        ]
        subprocess.run([SIGBSDE, "run", *words], check=True)
    for name in ("allocation.csv", "decisions.csv", "profile.csv"):
        assert (tmp_path / "1" / name).read_text() == (tmp_path / "2" / name).read_text()
