from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT, rows_of
from matplotlib.figure import Figure

from sigbsde_cli.report import sweep_figures
from sigbsde_cli.report.measured import Measured, rate
from sigbsde_cli.report.style import drawing
from sigbsde_cli.report.typeset import plus_minus, results_table


def job(values, error, seconds=1.0):
    return Measured(values, np.array([1.0, 1.2]), None, np.array(error), np.full(2, seconds), 0, False)


def test_a_sweep_draws_each_number_and_says_how_to_repeat_it(cli):
    words = "-m solver=sig_paper lambda=0,0.3 problem.params.theta=0.05,0.1 M=128,256,512 N=2 runs=2"
    assert cli("run", words, "hydra.sweep.dir=s").code == 0
    for stem in ("sweep_solver.ridge", "sweep_problem.params.theta", "sweep_solver.M", "error_vs_time"):
        assert Path(f"s/{stem}.pdf").read_bytes().startswith(b"%PDF")
        assert Path(f"s/{stem}.png").read_bytes().startswith(b"\x89PNG")
    rates = rows_of("s/rates.csv")
    assert [row["key"] for row in rates] == 4 * ["solver.M"]
    assert all(float(row["rate_low"]) < float(row["rate"]) < float(row["rate_high"]) for row in rates)
    assert f"sigbsde run {words}\n" in Path("s/repeat.txt").read_text()
    assert f"numpy {np.__version__}" in Path("s/results.tex").read_text()
    assert cli("run -m seed=0,1 M=64 N=2 hydra.sweep.dir=s overwrite=true").code == 0
    assert not Path("s/sweep_solver.M.pdf").exists()


def test_the_example_in_python_meets_its_closed_form(cli):
    solvers = f"solver=sig,{ROOT}/examples/least_squares.py"
    assert (
        cli(["run", "-m", f"problem={ROOT}/examples/straddle.py", solvers], "N=8 hydra.sweep.dir=s").code == 0
    )
    ours, plain = (float(row["erl2_mean"]) for row in rows_of("s/results.csv"))
    assert ours < 0.005 < plain < 0.2


def test_the_interval_of_a_rate_holds_it_nineteen_times_in_twenty(rng):
    sizes = [100, 400, 1600]
    found = [rate(sizes, [size**-0.5 * rng.lognormal(0, 0.3, 3) for size in sizes]) for _ in range(1000)]
    assert np.mean([abs(each.slope + 0.5) < each.half_width for each in found]) == pytest.approx(
        0.95, abs=0.02
    )
    assert rate(sizes[:2], [np.array([0.2, 0.3]), np.array([0.1, 0.2])]) is None


@pytest.mark.parametrize(
    ("mean", "deviation", "text"),
    [
        (0.898319, 0.00037, r"0.89832 \pm 0.00037"),
        (1876.9, 123.0, r"1880 \pm 120"),
        (9.84e-4, 2.47e-4, r"(9.8 \pm 2.5) \times 10^{-4}"),
        (-1.37326, None, "-1.37"),
        (0.0, 0.0, "0"),
    ],
)
def test_a_mean_ends_where_its_deviation_does(mean, deviation, text):
    assert plus_minus(mean, deviation, 3) == text


def test_the_table_leaves_out_constant_columns_and_marks_the_best_of_each_problem():
    errors = {("p", "a"): 0.1, ("p", "b_&"): 0.2, ("q", "a"): 0.4, ("q", "b_&"): 0.3}
    jobs = [job({"problem": p, "solver": s, "solver.N": 4}, [x, 1.1 * x]) for (p, s), x in errors.items()]
    text = results_table(jobs, ["problem", "solver", "solver.N"], "ERL²", ["a\nb"])
    head, *rows = [line.split(" & ") for line in text.splitlines() if line.endswith(r"\\")]
    assert head[:2] == ["problem", "solver"]
    assert not {"N", "diverged"} & {cell.strip(" \\") for cell in head}
    assert ["boldmath" in row[3] for row in rows] == [True, False, False, True]
    assert rows[1][1] == r"b\_\&"
    assert "% a b\n" in text


def test_a_long_legend_stays_within_the_figure():
    keys = ["solver.M", "problem.params.a_long_name", "problem.params.another"]
    points = [(m, a, b) for m in (64, 256) for a in range(6) for b in (0.125, 0.25, 0.5, 0.75)]
    jobs = [job(dict(zip(keys, point, strict=True)), [0.1, 0.2]) for point in points]
    with drawing(figure=Figure()) as figure:
        sweep_figures.against(figure, jobs, keys, "solver.M", "ERL²")
        figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
    assert box.y1 <= min(axes.bbox.y0 for axes in figure.axes)
