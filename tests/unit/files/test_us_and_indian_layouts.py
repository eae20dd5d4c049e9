"""US and Indian brokers' files, with made-up positions in each broker's own form."""

import csv
import gzip
import io

import pytest

from tests.support import build

SPLIT = [build.event(build.split(), venue="OCC", products={"ABC": "option", "ABC1": "option"})]
ROOTS = f"product,venue,underlying,currency,lot_size\nABC,OCC,{build.SHARE},USD,100"
DAY = "--set", "positions.business_date=2024-06-11", "positions.account=A"
US_FILES = {
    "schwab": """"Positions for account A as of 09:12 PM ET, 06/11/2024"

"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Asset Type",
"ABC","ACME INC","1,200","$40.02","$48,024.00","Equity",
"ABC 12/18/2026 44.50 C","CALL ACME INC $44.5 EXP 12/18/26","-3","$1.25","-$375.00","Option",
"Account Total","--","--","--","$47,649.00","--",
""",
    "schwab, older": """"Positions for account A as of 09:12 PM ET, 2024/06/11"
"Symbol","Description","Quantity","Price","Market Value","Security Type",
"ABC 12/18/2026 44.50 C","CALL ACME INC $44.5 EXP 12/18/26","-3","$1.25","-$375.00","Option",
""",
    "fidelity": """Account Number,Account Name,Symbol,Description,Quantity,Last Price,Current Value,Type
A,Individual,SPAXX**,HELD IN MONEY MARKET,,,$900.00,Cash,
A,Individual, -ABC261218C44.5,ABC DEC 18 2026 $44.50 CALL,-3,$1.25,-$375.00,Margin,

"A footer, with a comma in it."
""",
    "fidelity, older": """Account Name/Number,Symbol,Description,Quantity,Last Price,Current Value,Type
A,-ABC261218C44.5,ABC DEC 18 2026 $44.50 CALL,-3,$1.25,-$375.00,Margin
""",
    "etrade": """Account Summary

Symbol,Last Price $,Qty #,Price Paid $,Value $
ABC,40.02,300.0000,40.00,12006.0000
ABC Dec 18 '26 $44.50 Call,1.25,-3.0000,1.50,-375.0000
TOTAL,,,,11631.00,
""",
    "thinkorswim": """Account Statement for A (margin) since 6/11/24 through 6/11/24

Equities
Symbol,Description,Qty,Trade Price
ABC,ACME INC,+300,40.00

Options
Symbol,Option Code,Exp,Strike,Type,Qty,Trade Price,Mark Value
ABC,ABC261218C44.5,18 DEC 26,44.5,CALL,-3,1.50,($375.00)
,OVERALL TOTALS,,,,,,($375.00)

Profits and Losses
Symbol,Description,P/L Open
ABC,ACME INC,$75.00
""",
}
AT_NSE = [build.event(build.split(), venue="XNSE", products={"ABC": "option"})]
NSE_SERIES = (
    f"product,venue,kind,expiry,strike,underlying,currency,lot_size\nABC,NSE,call,2024-06-27,900,{build.SHARE},INR,500"
)


def as_a_spreadsheet_saves_it(text):
    rows = list(csv.reader(io.StringIO(text)))
    saved = io.StringIO()
    csv.writer(saved).writerows(row + [""] * (max(map(len, rows)) - len(row)) for row in rows)
    return "\ufeff" + saved.getvalue()


@pytest.mark.parametrize("saved", [str, as_a_spreadsheet_saves_it])
@pytest.mark.parametrize("name", US_FILES)
def test_each_us_brokers_file_gives_the_same_position(adjust_text, name, saved):
    done = adjust_text(saved(US_FILES[name]), *DAY, events=SPLIT, reference=ROOTS)
    assert done.code == 0, done.err
    assert [[row[each] for each in ("account", "expiry", "strike", "short")] for row in done.positions] == [
        ["A", "2026-12-18", "22.25", "6"]
    ]


def test_an_adjusted_root_is_never_taken_for_the_standard_one(adjust_text):
    book = US_FILES["thinkorswim"].replace("ABC261218", "ABC1261218")
    done = adjust_text(book, *DAY, events=SPLIT, reference=ROOTS)
    assert done.code and not getattr(done, "positions", None) and "ABC1" in done.err
    done = adjust_text(book, *DAY, events=SPLIT, reference=f"{ROOTS}\nABC1,OCC,{build.SHARE}:0.25,USD,100")
    assert [(row["product"], row["deliverable"]) for row in done.positions] == [("ABC1", "50 shares")]


def test_a_symbol_in_an_unknown_form_is_quoted(adjust_text):
    done = adjust_text(
        US_FILES["fidelity"].replace("-ABC261218C44.5", "ABC/Z6/44.5C"), *DAY, events=SPLIT, reference=ROOTS
    )
    assert done.code and "ABC/Z6/44.5C" in done.err


def test_kite_counts_in_shares_and_names_only_the_month(adjust_text):
    book = '"Product","Instrument","Qty.","Avg.","LTP",""\n"NRML","ABC24JUN900CE",-1000,10.15,12.1,""'
    (row,) = adjust_text(book, *DAY, events=AT_NSE, reference=NSE_SERIES).positions
    assert [row[each] for each in ("expiry", "strike", "lot_size", "short")] == ["2024-06-27", "450", "1000", "2"]


@pytest.mark.parametrize(("unit", "long"), [("shares", "2"), ("contracts", "1000"), (None, None)])
def test_at_nse_a_quantity_that_could_be_shares_must_say_which(adjust_text, unit, long):
    said = [f"positions.quantity_unit={unit}"] if unit else []
    done = adjust_text(
        "product,kind,expiry,strike,quantity\nABC,CE,2024-06-27,900,1000",
        *DAY,
        *said,
        events=AT_NSE,
        reference=NSE_SERIES,
    )
    assert done.positions[0]["long"] == long if unit else (done.code == 2 and "quantity_unit" in done.err)


def test_a_bad_cell_in_a_reference_is_reported_at_its_own_file_and_line(adjust_text):
    done = adjust_text(US_FILES["fidelity"], *DAY, events=SPLIT, reference=ROOTS.replace(",100", ",1OO"))
    assert done.code and "reference.txt line 2" in done.err


def test_an_event_may_have_an_everyday_date_and_name_its_share_by_cusip(adjust_text, tmp_path):
    event = SPLIT[0].model_dump_json().replace("2024-06-12", "13.06.2024").replace(build.SHARE, "037833100")
    (tmp_path / "cusips.csv").write_text(f"cusip,isin\n037833100,{build.SHARE}")
    day = "--set", "positions.business_date=2024-06-12"
    done = adjust_text(
        US_FILES["fidelity"], *day, "--reference", tmp_path / "cusips.csv", events=[event], reference=ROOTS
    )
    assert [row["business_date"] for row in done.positions] == ["2024-06-13"]


def test_a_packed_table_is_read_as_that_table_and_a_damaged_one_is_refused(exdate, tmp_path):
    (tmp_path / "events").write_text(SPLIT[0].model_dump_json())
    (tmp_path / "roots").write_text(ROOTS)
    packed = gzip.compress(US_FILES["schwab"].encode())
    for data, code in ((packed, 0), (packed[:-9], 2)):
        (tmp_path / "book.gz").write_bytes(data)
        inputs = "--events", tmp_path / "events", "--positions", tmp_path / "book.gz", "--reference", tmp_path / "roots"
        done = exdate("adjust", *inputs, "--out", tmp_path / "out")
        assert (done.code, "cut short" in done.err) == (code, bool(code))


def test_one_xml_element_has_the_limit_of_a_line(adjust_text):
    done = adjust_text(f'<FlexQueryResponse><OpenPosition symbol="{"A" * 3_000_000}"/></FlexQueryResponse>')
    assert done.code == 2 and "an element is longer than" in done.err


@pytest.mark.parametrize("edited", [0, 1])
@pytest.mark.parametrize(
    ("edit", "is_read"), [(str.upper, True), (lambda line: line.replace("Description", "Text"), False)]
)
def test_no_accounts_section_is_left_out_for_the_spelling_of_its_header(adjust_text, edited, edit, is_read):
    _, header, row = US_FILES["schwab, older"].splitlines()
    lines = ['"Positions for All-Accounts as of 09:12 PM ET, 06/11/2024"']
    for number, account in enumerate("AB"):
        lines += ["", account, edit(header) if number == edited else header, row]
    done = adjust_text("\n".join(lines), events=SPLIT, reference=ROOTS)
    if is_read:
        assert [each["account"] for each in done.positions] == ["A", "B"]
    else:
        assert done.code == 2 and '"Description"' in done.err
