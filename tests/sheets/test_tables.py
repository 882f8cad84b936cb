import zipfile

import numpy as np
import openpyxl
import pytest
from conftest import BROWNIAN

from sigbsde_cli import InputError

BOOK = BROWNIAN + "position: x - amount\nrisk: expectation()\ntable: "


def amounts(made):
    return made.equation.parse("amount").value


@pytest.fixture
def table(problem, tmp_path):
    def make(text):
        (tmp_path / "t.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return problem(BOOK + "t.csv")

    return make


def workbook(path, sheets, style="General", hidden=(), edit=lambda part: part):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet["B"]:
            cell.number_format = style
        for row in hidden:
            sheet.row_dimensions[row].hidden = True
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, edit(part))


@pytest.mark.parametrize(
    ("text", "values", "note"),
    [
        ("Name,Amount (%)|a,25|b,35%", [0.25, 0.35], "per cent"),
        ("Name,Amount (%)|a,25%|b,35", [0.25, 0.35], "per cent"),
        ("Name,Amount %|a,25|b,35", [25, 35], "as written"),
        ("Name;Amount|a;1 200,5|b;2 300|c;500|Summe;4 000,5", [1200.5, 2300, 500], "row 5 are left out"),
        ("Name,Amount|a,1’200|b,2’300|c,500|,4’000", [1200, 2300, 500], "row 5 are left out"),
        ("Name;Amount|a;1 999,125|b;2 000,5", [1999.125, 2000.5], None),
        ("Name,Amount|Total,30|a,10|b,20", [10, 20], "row 2 are left out"),
        ("Name,Amount|a,1|b,2|Subtotal,3|c,7|Subtotal,7|Grand total,10", [1, 2, 7], "row 4, 6, 7 are"),
        ("Id,Kind,Strike,Amount|a,Put,90,5|b,Call,80,-5|Jumlah,,,0", [5, -5], "row 4 are left out"),
        ("Name,Amount|a,100|b,200|c,300", [100, 200, 300], "counts as a trade"),
        ("Name,Amount|T1,1234|T2,1000|T3,2234", [1234, 1000, 2234], None),
        ("Name,Strike,Amount|a,90,100|b,80,200|c,95,300", [100, 200, 300], None),
        ("Name,Amount|Shell,100|Total,100|BP,70", [100, 100, 70], None),
    ],
)
def test_what_is_scaled_or_left_out_gets_a_note(table, text, values, note):
    made = table(text)
    np.testing.assert_allclose(amounts(made), values)
    assert note in " ".join(made.notes) if note else not made.notes


@pytest.mark.parametrize(
    "text", ["Name,Amount|a,1234.5|b,2300|c,500|Jumlah,4034.5", "Name,Strike,Amount|a,90,1|b,80,2|Total,85,3"]
)
def test_a_row_that_may_be_a_total_or_a_trade_is_refused(table, text):
    with pytest.raises(InputError, match="seems to be a total"):
        table(text)


def test_a_workbook_is_read_as_it_shows(problem, tmp_path):
    rows = [["Name", "Amount (%)"], ["a", 0.25], ["b", 0.35]]
    workbook(
        tmp_path / "t.xlsx", {"Read me": [["Figures"]], "Trades": rows, "Old": rows[:2]}, "0%", hidden=[3]
    )
    made = problem(BOOK + "t.xlsx")
    assert amounts(made) == (0.25, 0.35)
    assert "the sheet 'Trades' is read" in made.notes[0] and "1 hidden row" in made.notes[1]
    assert amounts(problem(BOOK + "{file: t.xlsx, sheet: old}")) == (0.25,)
    with pytest.raises(InputError, match=r"no sheet 'Trade'. Did you mean 'Trades'"):
        problem(BOOK + "{file: t.xlsx, sheet: Trade}")


@pytest.mark.parametrize("stored", [b"<v></v>", b"<v>0</v>"])
def test_formulas_that_were_never_computed_are_refused(problem, tmp_path, stored):
    def edit(part):
        return part.replace(b"<v></v>", stored).replace(b"<v />", stored).replace(b"<v/>", stored)

    workbook(tmp_path / "t.xlsx", {"a": [["Lots", "Amount"], [2, "=A2*10"], [3, "=A3*10"]]}, edit=edit)
    with pytest.raises(InputError, match=r"row 2, column 'Amount'.*never computed"):
        problem(BOOK + "t.xlsx")


def test_strict_open_xml(problem, tmp_path):
    def strict(part):
        for kind in (b"spreadsheetml", b"officeDocument"):
            usual = b"http://schemas.openxmlformats.org/" + kind + b"/2006/"
            part = part.replace(usual, b"http://purl.oclc.org/ooxml/" + kind + b"/")
        return part

    workbook(tmp_path / "t.xlsx", {"a": [["Name", "Amount"], ["a", 2], ["b", 3.125]]}, edit=strict)
    assert amounts(problem(BOOK + "t.xlsx")) == (2, 3.125)


THREE = "T: 1\nterminal: a * b\ndriver: 0\ncorrelation: rho.csv\nstate:\n" + "".join(
    f"  {name}: {{start: 0, drift: 0, diffusion: 1}}\n" for name in "abc"
)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (",c,a,b|c,1,0,0.1|a,0,1,0.9|b,0.1,0.9,1", None),
        ("C,A,B|1,0,0.1|0,1,0.9|0.1,0.9,1", None),
        (",c,a,b|a,0,1,0.9|b,0.1,0.9,1|c,1,0,0.1", None),
        ("c,a,b,,note|1,0,0.1,c,ok|0,1,0.9,a,ok|0.1,0.9,1,b,ok", None),
        (",c,a,b|c,1,,|a,0,1,|b,0.1,0.9,1", None),
        (",x,y,z|x,1,0.9,0|y,0.9,1,0.1|z,0,0.1,1", "its order counts"),
        (",d,b,a,c|d,1,0,0,0|b,0,1,0.9,0.1|a,0,0.9,1,0|c,0,0.1,0,1", "passed over"),
    ],
)
def test_correlations_go_by_their_labels(problem, tmp_path, text, note):
    (tmp_path / "rho.csv").write_text(text.replace("|", "\n"))
    made = problem(THREE)
    mixing = made.equation.mixing
    np.testing.assert_allclose(mixing @ mixing.T, [[1, 0.9, 0], [0.9, 1, 0.1], [0, 0.1, 1]], atol=1e-12)
    assert note in made.notes[0] if note else not made.notes


def test_labels_that_match_in_part_are_refused(problem, tmp_path):
    (tmp_path / "rho.csv").write_text(",a,b,x\na,1,0,0\nb,0,1,0\nx,0,0,1")
    with pytest.raises(InputError, match=r"rho.csv: only some of its labels.*none for 'c'"):
        problem(THREE)
