import pytest

from sigbsde_cli.report.page import Section, page
from sigbsde_cli.report.tables import Table


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        (Table.latex, r"=\textbackslash{}input\{a\_b\} \& \textless{}b\textgreater{}\textbar{}5\%"),
        (Table.markdown, r"=\\input{a_b} &amp; &lt;b&gt;\|5%"),
        (Table.csv, "'=\\input"),
        (lambda table: page([Section("<b>", "<b>", "<b>", table)]), "&amp; &lt;b&gt;|5%"),
    ],
)
def test_users_text_stays_text(form, expected):
    text = form(Table(["name"], [[r"=\input{a_b} & <b>|5%"]]))
    assert expected in text
    assert "<b>" not in text or form is Table.csv
