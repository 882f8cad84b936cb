import codecs
import contextlib
import io
import shutil

import numpy as np
import pytest
from conftest import ROOT, summary
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.ablation import ASIAN
from sigbsde_cli import InputError, load_problem, load_solution, solve
from sigbsde_cli.study.observed import Column, read_csv

STORED = ROOT / "tests/stored"
X = [Column("x", ("x",), 0, "the state x")]
CLEAN = "t,x\n0,1000\n0.2,1234.5\n1,-7.25\n"
DATED = "date,x\n{},1000\n{},1234.5\n{},-7.25\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "observed.csv"

    def call(text, wanted=X, **options):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        found = read_csv(path, wanted, **options)
        return np.column_stack([found.t, *found.values.values()]).tolist()

    return call


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.replace(",", "\t").encode("utf-16"),
        ("Société, prix en €\n\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n,\r\n"),
        "sep=;\n T ; X \n0;1.000\n0,2;1.234,5\n1;−7,25\n",
        't,x\n0,"1,000"\n0.2,"1,234.50"\n1,-7.25\n',
        'id,x (USD),note,Time\n3,-7.25,"a, b",1\n2,1234.5,,0.2\n1,1e3,c,0\n',
        CLEAN.replace(",", "   "),
        DATED.format("2025-01-01", "2025-03-15", "2026-01-01"),
        DATED.format("01/01/2025", "15/03/2025", "01/01/2026"),
        DATED.format("1/1/25", "3/15/25", "1/1/26"),
        DATED.format("01.01.2025", "15.03.2025", "01.01.2026"),
        DATED.format("1 Jan 2025", '"March 15, 2025"', "01-Jan-26"),
        DATED.format("20250101", "20250315", "20260101"),
        DATED.format("2025-01-01T00:00:00Z", "2025-03-15 01:00+01:00", "2026/01/01"),
        DATED.format(45658, 45731, 46023),
    ],
    ids=range(17),
)
def test_files_as_people_write_them(read, text):
    assert read(text) == [[0, 1000], [0.2, 1234.5], [1, -7.25]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DATED.format("01/01/2025", "02/03/2025", "04/03/2025"), "row 3.*ambiguous"),
        (DATED.format("13/01/2025", "02/14/2025", "04/03/2025"), "row 2.*day first.*row 3"),
        (DATED.format("2025-01-01", "2025-13-02", "2026-01-01"), "row 3.*expected a date"),
        (DATED.format("2025-01-01", "March 2025", "2026-01-01"), "row 3.*expected a date"),
        ("t,x\n0,1\n\n0.5,\n", "row 4.*missing"),
        ("t,x\n0,1\n0.5,NaN\n", "row 3.*missing"),
        ("t,x\n0,1\n0.5,1e999\n", "row 3.*finite"),
        ("t,x\n0,1\n0.5,2\n0.5,3\n", "row 4 repeats the time of row 3"),
        ("t,x\n0,1\n0,5,2\n", "row 3 has 3 cells"),
        ("t\tx\n0\t1,234\n", "row 2.*ambiguous"),
        ("t,x,X \n0,1,2\n".replace("t,x", "t,X"), "twice"),
        ("t,price\n0,1\n", "no column 'x'"),
        ("t (days),x\n0,1\n", "no column 't'"),
        ("t,x\n", "no rows"),
        ("", "no header"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_order_of_day_and_month_can_be_given(read):
    text = "date,x\n01/02/2025,1\n01/03/2025,2\n"
    assert [read(text, day_first=flag)[1][0] * 365 for flag in (True, False)] == pytest.approx([28, 1])


@pytest.mark.parametrize("header", ["x_0,x_1", "x[0],x[1]", "X1,X2"])
def test_a_vector_has_a_column_for_each_component(read, header):
    assert read(f"t,{header}\n0,5,6\n", [Column("x", ("x",), 2, "")]) == [[0, 5, 6]]


@given(
    st.dictionaries(st.floats(0, 9), st.floats(-1e9, 1e9), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
)
def test_any_table_survives_any_dialect(read, table, dialect, encoding, newline):
    delimiter, mark = dialect
    lines = [delimiter.join(f"{x:.17e}".replace(".", mark) for x in row) for row in table.items()]
    assert read(newline.join([f"t{delimiter}x", *lines]).encode(encoding)) == sorted(map(list, table.items()))


@given(st.binary(max_size=40) | st.text('tx,;\n"01.-/e ', max_size=30).map(lambda rest: "t,x\n" + rest))
def test_any_bytes_give_finite_numbers_or_a_clear_error(read, text):
    with contextlib.suppress(InputError):
        assert np.isfinite(read(text)).all()


def table(text):
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True)


def test_entropic_along_a_made_up_path(cli, tmp_path):
    t = np.array([0, 0.004, 0.013, 0.2, 0.3777, 0.9, 0.995, 1])
    x = np.sqrt(t) * np.cos(20 * t)
    (tmp_path / "seen.csv").write_text("t,x\n" + "".join(f"{a},{b}\n" for a, b in zip(t, x, strict=True)))
    cli("run M=4096 N=50 hydra.run.dir=r")
    result = cli("evaluate r seen.csv --output out.csv --plot out.png")
    np.testing.assert_allclose(table(result.out)["y"], -x + 0.15 * (1 - t), atol=1e-4)
    np.testing.assert_allclose(table(result.out)["z"], -1, atol=1e-3)
    assert (result.err, (tmp_path / "out.csv").read_text()) == ("", result.out)
    assert (tmp_path / "out.png").stat().st_size > 5000
    assert "--overwrite" in cli("evaluate r seen.csv --output seen.csv").err

    (tmp_path / "seen.csv").write_text("t,x\n0,0\n0.1,4\n")
    assert "outside the region" in cli("evaluate r seen.csv").err
    (tmp_path / "seen.csv").write_text("t,x\n0,0\n1.5,0\n")
    assert "seen.csv: row 3: t = 1.5 lies outside" in cli("evaluate r seen.csv").err


def test_the_asian_call_matches_its_closed_form():
    problem = load_problem("asian_geometric", {"exact.y": ASIAN})
    solution = solve(problem, M=16384, N=40)
    t = np.append(0, np.sort(np.random.default_rng(0).uniform(0, 1, 150)))
    s = 100 * np.exp(0.15 * np.sqrt(t) * np.sin(7 * t))
    integral = np.append(0, np.cumsum(np.diff(t) * np.log(s[1:] * s[:-1]) / 2))
    exact = problem.exact_y({"t": t, "s": s, "integral#1": integral})
    np.testing.assert_allclose(solution.evaluate({"t": t, "s": s}).y, exact, atol=0.01 * 5.5468)
    with pytest.raises(InputError, match="rows from t = 0"):
        solution.evaluate({"t": t[1:], "s": s[1:]})


def test_sig_paper_asks_for_the_brownian_path():
    solution = solve("linear", "sig_paper", N=20)
    with pytest.raises(InputError, match="no column 'B', for the Brownian path"):
        solution.evaluate({"t": [0, 0.5], "x": [0, 0.3]})
    assert solution.evaluate({"t": [0, 0.5], "x": [0, 0.3], "B": [0, 0.3]}).y[1] == pytest.approx(
        np.exp(0.16), rel=0.02
    )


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
