"""Each way of saving the demo's positions gives the clean file's results, or a refusal that names the cause."""

import csv
import io
import re
from datetime import date, datetime

import pytest
from openpyxl import Workbook

from tests.support.five_events import DEMO, adjust_arguments, written

CLEAN = (DEMO / "positions.csv").read_text()
ROWS = list(csv.reader(io.StringIO(CLEAN)))


def saved(rows, delimiter=",", **how):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **how).writerows(rows)
    return text.getvalue()


def cells(pattern, change):
    return [[change(cell) if re.fullmatch(pattern, cell) else cell for cell in row] for row in ROWS]


def dates(form):
    return saved(cells(r"\d{4}-\d\d-\d\d", lambda cell: date.fromisoformat(cell).strftime(form)))


def signed():
    return saved([[*row[:11], "Qty" if row is ROWS[0] else int(row[11]) - int(row[12]), *row[13:]] for row in ROWS])


def sided():
    header = [*ROWS[0][:11], "Quantity", "L/S", *ROWS[0][13:]]
    return saved(
        [header, *([*r[:11], max(int(r[11]), int(r[12])), "S" if int(r[12]) else "L", *r[13:]] for r in ROWS[1:])]
    )


def workbook(*titles):
    book = Workbook()
    book.active.append(["Read me first"])
    for title in titles:
        sheet = book.create_sheet(title)
        sheet.append(["Positions at the close"])
        for row in cells(r"[\d.]+", lambda cell: float(cell) if "." in cell else int(cell)):
            sheet.append([datetime.fromisoformat(c) if re.fullmatch(r"\d{4}-.*", str(c)) else c for c in row])
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


SAME = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows-1252 title": ("Bestände in €\r\n\r\n" + CLEAN).encode("cp1252"),
    "tabs": saved(ROWS, "\t"),
    "semicolons and decimal commas": "sep=;\n" + saved(cells(r"\d+\.\d+", lambda c: c.replace(".", ",")), ";"),
    "all quoted": saved(ROWS, quoting=csv.QUOTE_ALL),
    "thousands commas": saved(cells("10000", lambda _: "10,000")),
    "thousands points": saved(cells(r"10000|\d+\.\d+", lambda c: c.replace(".", ",").replace("10000", "10.000")), ";"),
    "thousands spaces": saved(cells("10000", lambda _: "10\u00a0000.00")),
    "headings": CLEAN.replace("business_date,account,venue", " Trade Date ,ACCOUNT NO.,Exchange").replace(
        "lot_size", "Contract Size"
    ),
    "empty rows and a repeated header": CLEAN.replace("\n", "\n,,,\n\n", 3) + CLEAN.splitlines()[0],
    "trailing delimiters": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "padding": CLEAN.replace(",", " , "),
    "dotted dates": dates("%d.%m.%Y"),
    "month names": dates("%d-%b-%y"),
    "day first": dates("%d/%m/%Y"),
    "month first": dates("%m/%d/%Y"),
    "midnights": dates("%Y-%m-%d 00:00:00"),
    "letters for kinds": CLEAN.replace(",call,", ",C,").replace(",put,", ",P,").replace(",future,", ",F,"),
    "signed quantity": signed(),
    "quantity and side": sided(),
    "rows repeated": CLEAN + CLEAN.split("\n", 1)[1],
    "xlsx": workbook("Book"),
}


@pytest.fixture
def adjust(exdate, tmp_path):
    def run(content, *options, out="out"):
        (tmp_path / "book.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return exdate(*adjust_arguments(DEMO, tmp_path / out, positions=tmp_path / "book.csv"), *options)

    return run


@pytest.mark.parametrize("name", SAME)
def test_the_result_is_the_clean_files(adjust, tmp_path, name):
    assert (adjust(CLEAN, out="clean").code, adjust(SAME[name]).code) == (0, 0)
    assert written(tmp_path / "out") == written(tmp_path / "clean")


ONE = "{}\n{},A,XEUE,VWQ,call,{},{},0,100,DE0007664039,EUR,1,0,20,\n"


@pytest.mark.parametrize(
    ("content", "place", "settling", "field", "value"),
    [
        (
            ONE.format(",".join(ROWS[0]), "2022-12-16", "03/04/2024", 120),
            "line 2, expiry",
            ["--date-order", "dmy"],
            "expiry",
            "2024-04-03",
        ),
        (
            ONE.format(",".join(ROWS[0]), "2022-12-16", "2024-04-03", '"1,234"'),
            "line 2, strike",
            ["--decimal-mark", "point"],
            "old_strike",
            "1234",
        ),
        (
            ONE.format(",".join(ROWS[0]), "2022-12-16", "2024-04-03", "1.234").replace(",", ";"),
            "line 2, strike",
            ["--decimal-mark", "point"],
            "old_strike",
            "1.234",
        ),
        (CLEAN.replace("account", "Depot"), "line 1", ["--columns", "account=Depot"], "account", "CLIENT-17"),
        (workbook("Today", "Yesterday"), "Yesterday", ["--sheet", "Today"], "account", "CLIENT-17"),
    ],
    ids=["date", "comma", "point", "heading", "sheet"],
)
def test_an_ambiguous_file_is_refused_with_the_flag_that_settles_it(
    adjust, rows_of, tmp_path, content, place, settling, field, value
):
    refused = adjust(content)
    assert (refused.code, place in refused.err, settling[0] in refused.err) == (2, True, True)
    assert not (tmp_path / "out").exists()
    assert adjust(content, *settling).code == 0
    assert rows_of(tmp_path / "out/positions.csv")[0][field] == value


def test_all_bad_rows_are_reported_at_once_and_the_rest_goes_on(adjust, rows_of, tmp_path):
    rows = [list(row) for row in ROWS]
    rows[1][6], rows[1][11], rows[2][9], rows[3][13:14] = "1.234,5.6", "-3", "DE0007236102", ["3", "42"]
    done = adjust(saved(rows))

    assert done.code == 1
    messages = [row["message"].split("book.csv ")[1] for row in rows_of(tmp_path / "out/exceptions.csv")]
    assert messages[0].startswith('line 2, strike: "1.234,5.6" is not a number; long: ')
    assert messages[1] == 'line 3, underlying: "DE0007236102" has a wrong ISIN check digit'
    assert messages[2].startswith("line 4: it has 16 cells and the header has 15")
    assert all(message in done.err for message in messages)
    assert len(rows_of(tmp_path / "out/positions.csv")) == 25


def test_pence_written_as_gbp_with_a_small_p_are_not_pounds(adjust, rows_of, tmp_path):
    adjust(CLEAN.replace("CHF", "GBp"))
    assert "GBP" not in {row["currency"] for row in rows_of(tmp_path / "out/positions.csv")}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (CLEAN.replace("HOUSE", "Müller").encode() + b"\xe9", "name it with --encoding"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "not"),
        (b"\xd0\xcf\x11\xe0junk", "save the table as .xlsx or CSV"),
        (workbook("Book")[:900], "not a readable .xlsx"),
        (CLEAN + '2022-12-16,"A', "check its quotation marks"),
        (CLEAN + "x" * 2_200_000, "a line is longer than"),
        ("just,some\nother,table\n", "no header for positions"),
    ],
    ids=range(8),
)
def test_an_unreadable_file_is_refused_with_its_cause(adjust, content, cause):
    done = adjust(content)
    assert (done.code, cause in done.err) == (2, True)


def test_a_currency_sign_must_agree_with_the_rows_currency(adjust):
    assert adjust(CLEAN.replace(",4.35,", ",€4.35,").replace(",130,", ",1.3E+02,")).code == 0
    assert "it is marked GBP, but the row's currency is EUR" in adjust(CLEAN.replace(",4.35,", ",£4.35,")).err
