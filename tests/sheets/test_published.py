"""Tables as their publishers lay them out, and cells that could be misread."""

from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import BROWNIAN
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from sigbsde_cli import InputError

HEAD = BROWNIAN + "today: 2027-01-01\ndriver: 0\n"


def constant(problem, formula, tables):
    return problem(f"{HEAD}{tables}\nterminal: '{formula}'").equation.terminal.expr.value


@pytest.mark.parametrize(
    ("text", "keys", "formula", "true"),
    [
        (
            "Name:,A table\nScale:,0\n\nRow,1\n60,0.5\n61,0.6\n",
            ", columns: [age, q]",
            "lookup(61, m.age, m.q)",
            0.6,
        ),
        ("60,0.5\n61,0.6\n", ", columns: [age, q]", "lookup(60, m.age, m.q)", 0.5),
        ("Age,q\n109,0.6\n110+,1\n", "", "lookup(112, m.age, m.q)", 1),
        ("Years,Euro\nUFR,3.3\nalpha,0.1\n1,0.02\n2,0.03\n", "", "interp(1.5, m.years, m.euro)", 0.025),
        ("Strike,6 Mo,1 Yr,2 Yr\n90,4,3,2\n110,4,3,2\n", "", "interp(100, 1.5, m)", 2.5),
        ("Tenor,x\nON,1\n1W,2\n18M,5\n2Y,6\n", "", "lookup(1.7, m.tenor, m.x)", 5),
        ("Month,x\nJAN 27,1\nFeb-27,2\nMar 2027,3\n", "", "lookup(2027-02-15, m.month, m.x)", 2),
        ("key,x\n202701,20\n202707,30\n202801,40\n", "", "lookup(0.75, m.key, m.x)", 30),
        ("strike,46388,46753\n90,20,40\n110,20,40\n", "", "interp(100, 0.5, m)", 30),
        ("strike,46388,46753\n90,20,40\n110,20,40\n", "", "interp(100, 46753, m)", 40),
        ("Bid,Strike,Bid\n6,95,1\n3,100,2.8\n", "", "lookup(100, m.strike, m.bid_2)", 2.8),
        ("ccy,x\nEUR,1\nUSD,2\neur,4\n", ", where: {ccy: EUR}", "sum(m.x)", 5),
    ],
)
def test_a_market_table_is_read(problem, tmp_path, text, keys, formula, true):
    (tmp_path / "m.csv").write_text(text)
    assert constant(problem, formula, f"tables: {{m: {{file: m.csv{keys}}}}}") == pytest.approx(true)


SIGNED = 'sum(where(side == "Buy", 1, -1) * amount)'


@pytest.mark.parametrize("side", ["", "#N/A", "#REF!"])
def test_a_missing_word_turns_no_trade_round(problem, tmp_path, side):
    (tmp_path / "t.csv").write_text(f"Name,Side,Amount\na,Buy,10\nb,{side},20\nc,Sell,7\n")
    with pytest.raises(InputError, match="row 3, column 'Side'"):
        constant(problem, SIGNED, "table: t.csv")


def test_a_merged_word_holds_for_all_its_rows(problem, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Name", "Side", "Amount"], ["a", "Buy", 10], ["b", None, 20], ["c", "Sell", 7]):
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.save(tmp_path / "t.xlsx")
    assert constant(problem, SIGNED, "table: t.xlsx") == 23


@pytest.mark.parametrize("cell", [datetime(2028, 1, 1), 46753 - 1462])
def test_days_that_count_from_1904(problem, tmp_path, cell):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["Name", "Expiry"])
    book.active.append(["a", cell])
    book.save(tmp_path / "t.xlsx")
    assert constant(problem, "sum(expiry)", "table: t.xlsx") == 1


def test_scenarios_are_read_by_the_rules_of_tables(problem, tmp_path):
    def file(header, cell):
        lines = [f"{path};{k};{cell(path * k)}" for path in range(200) for k in range(3)]
        (tmp_path / "s.csv").write_text("\n".join([f"scenario;t;{header}", *lines]))
        return problem(
            f"scenarios: {{file: s.csv, variables: {{x: {{column: '{header}'}}}}}}\nterminal: x\ndriver: 0"
        )

    assert file("Rate (%)", lambda n: 3 + n % 2).equation.scenarios.starts["x"] == 0.03
    with pytest.raises(InputError, match="ambiguous"):
        file("index", lambda n: f"{700 + n:,}".replace(",", "."))


def test_a_folder_of_parquet_parts(problem, tmp_path, rng):
    x = np.pad(rng.normal(size=(300, 2)), ((0, 0), (1, 0)))
    frame = pd.DataFrame(
        {"scenario": np.repeat(np.arange(300), 3), "t": np.tile([0, 0.5, 1], 300), "x": x.ravel()}
    )
    (tmp_path / "paths").mkdir()
    (tmp_path / "paths/_SUCCESS").touch()
    for number in range(3):
        frame[300 * number : 300 * (number + 1)].to_parquet(
            tmp_path / f"paths/part-{number}.parquet", index=False
        )
    (values,) = problem("scenarios: paths\nterminal: x\ndriver: 0").equation.scenarios.values
    np.testing.assert_array_equal(values, x.T)
