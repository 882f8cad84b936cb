import codecs
import contextlib
import csv
import io
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigbsde_cli import InputError
from sigbsde_cli.sheets.columns import Column
from sigbsde_cli.sheets.prices import Request, read_prices

X = [Column("x", ("x",), 0, "the state x")]


CLEAN = "t,x\n0,1000\n0.2,1234.5\n1,-7.25\n"


DATED = "date,x\n{},1000\n{},1234.5\n{},-7.25\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "observed.csv"

    def call(text, wanted=X, **options):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        found = read_prices(path, Request(wanted, **options))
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
        ("t,x\n0,1\n\n,2\n", "row 4.*missing"),
        ("t,x\n0,\n0.5,NaN\n", "no row has a value"),
        ("t,x\n0,1\n0.5,1e999\n", "row 3.*finite"),
        ("t,x\n0,1\n0.5,2\n0.5,3\n", "row 4 repeats the time of row 3"),
        ("t,x\n0,1\n0,5,2\n", "row 3 has 3 cells"),
        ("t\tx\n0\t1,234\n", "row 2.*ambiguous"),
        ("t,x,X \n0,1,2\n".replace("t,x", "t,X"), "twice"),
        ("t,bid,ask\n0,1,2\n", "no column 'x'"),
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


EXPORTS = Path(__file__).with_name("exports")
S = [Column("s", ("s",), 0, "the state s", (100,))]
DAYS, PRICES = [0, 1, 15, 19, 43, 88], [100, 101.25, 104.5, 97.125, 99.875, 102.5]
STAMPS = [datetime(2025, 1, 2, tzinfo=UTC) + timedelta(days=day) for day in DAYS]
EXPECTED = [[day / 365, price] for day, price in zip(DAYS, PRICES, strict=True)]


@pytest.mark.parametrize("name", ["clean", "ecb", "fred", "nasdaq", "stooq", "unix_time", "yfinance"])
def test_providers_exports_give_the_clean_result(read, name):
    assert (
        read((EXPORTS / f"{name}.csv").read_bytes(), S, columns={"s": "jpy"} if name == "ecb" else {})
        == EXPECTED
    )


@given(
    st.sampled_from(
        [
            "%Y-%m-%d",
            "%d.%m.%Y",
            "%m/%d/%y",
            "%b %d, %Y",
            "%Y%m%d",
            "%Y-%m-%d 16:00:00-05:00",
            "unix",
            "ms",
            "two",
        ]
    ),
    st.sampled_from(["{}", "${}", "{} €", "USD {}"]),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["Close", "PX_LAST", "<CLOSE>", "[Last Price]", "4. close", "S"]),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([[], [["Security", "ACME"], ["Start Date", "2025-01-02"], []]]),
)
def test_any_providers_layout_gives_the_clean_result(
    read, dates, money, delimiter, title, encoding, preamble
):
    def when(stamp):
        counts = {
            "unix": [int(stamp.timestamp())],
            "ms": [int(1000 * stamp.timestamp())],
            "two": [f"{stamp:%Y.%m.%d}", "17:30"],
        }
        return counts.get(dates) or [stamp.strftime(dates)]

    rows = [[*when(stamp), 7, money.format(price)] for stamp, price in zip(STAMPS, PRICES, strict=True)]
    rows.insert(3, [*when(STAMPS[2] + timedelta(days=1)), 7, "#N/A N/A"])
    header = ["Date", *["Time"] * (dates == "two"), "Volume", title]
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(
        [*preamble, header, *rows[::-1], ["Source: the exchange"]]
    )
    assert read(text.getvalue().encode(encoding), S) == EXPECTED


def test_a_workbook(read, monkeypatch):
    book = openpyxl.Workbook()
    for row in (
        ["Prices"],
        [],
        ["Date", "Close"],
        *zip((x.replace(tzinfo=None) for x in STAMPS), PRICES, strict=True),
    ):
        book.active.append(row)
    book.save(file := io.BytesIO())
    assert read(file.getvalue(), S) == EXPECTED
    with pytest.raises(InputError, match="not a readable xlsx"):
        read(file.getvalue()[:900], S)
    monkeypatch.setattr("sigbsde_cli.sheets.workbook.MAX_UNPACKED", 1000)
    with pytest.raises(InputError, match=r"unpacks to.*limit"):
        read(file.getvalue(), S)


def test_thousands_are_settled_by_the_problems_scale_or_refused(read):
    text = (EXPORTS / "thousands.csv").read_text()
    assert [read(text, [replace(S[0], scale=(start,))])[1][1] for start in (1e5, 100)] == [104_500, 104.5]
    with pytest.raises(InputError, match=r"'100\.000' is ambiguous.*thousands"):
        read(text, [replace(S[0], scale=(0,))])
