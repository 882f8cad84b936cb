import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, summary

from sigbsde_cli import InputError, load_problem, load_solution, solve

STORED = ROOT / "tests/stored"


def test_a_saved_solution_is_the_same_solution(tmp_path):
    solution, path = (
        solve(load_problem("lookback", {"dates": 5}), M=2048, N=10),
        {"t": [0, 0.33], "s": [100, 95]},
    )
    solution.save(tmp_path / "kept.npz")
    assert (
        load_solution(tmp_path / "kept.npz").evaluate(path).y.tolist() == solution.evaluate(path).y.tolist()
    )
    with pytest.raises(InputError, match="overwrite"):
        solution.save(tmp_path / "kept.npz")

    with np.load(tmp_path / "kept.npz") as stored:
        np.savez(tmp_path / "newer.npz", **{**stored, "format_version": 99})
    (tmp_path / "cut.npz").write_bytes((tmp_path / "kept.npz").read_bytes()[:900])
    for name, message in (("newer", "Upgrade"), ("cut", "damaged")):
        with pytest.raises(InputError, match=message):
            load_solution(tmp_path / f"{name}.npz")


@pytest.mark.parametrize(
    "folder",
    sorted(path.parent for path in STORED.glob("format_*/*/solution.npz")),
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_stored_solutions_give_the_numbers_they_gave(folder):
    """Never renew these folders: they stand for what users have stored."""
    solution = load_solution(folder)
    now, then = (
        solution.evaluate(STORED / "observed.csv"),
        np.loadtxt(folder / "evaluated.csv", delimiter=",", skiprows=1),
    )
    np.testing.assert_allclose(np.column_stack([now.t, now.y, now.z]), then, rtol=1e-7, atol=1e-9)
    assert solution.y0 == summary(folder)["y0"]


def test_a_stored_sweep_is_reported_whole(cli):
    shutil.copytree(STORED / "format_1", "old")
    assert cli("report old").code == 0
    for name in ("results.csv", "0/runs.csv", "0/summary.json"):
        with open(f"old/{name}") as again:
            assert again.read() == (STORED / "format_1" / name).read_text()


@pytest.mark.parametrize("folder", sorted(STORED.glob("format_[234]/*")), ids=lambda path: path.name)
def test_a_stored_run_is_reported_whole(cli, folder):
    shutil.copytree(folder, "old")
    tables = [path.name for path in folder.glob("*.csv") if path.stem != "evaluated"]
    for name in tables:
        Path("old", name).unlink()
    assert cli("report old").code == 0
    assert Path("old/index.html").exists()
    for name in (*tables, "summary.json"):
        assert Path("old", name).read_text() == (folder / name).read_text()
