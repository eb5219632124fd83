import io
import zipfile
from datetime import datetime, timedelta

import pytest

from tests.service.sources.files.samples import (
    HEADER,
    as_csv,
    market,
    moment,
    ohlcv,
    play,
    write,
    xlsx,
)
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.times import iso
from tickwatch.service.sources.files import DecimalMark, ReadOptions, read_candles, read_tables

ROWS = ohlcv(market())
DATED = [[moment(time), *rest] for time, *rest in ROWS]
PRICES = [["Date", "price"], *([f"2024-01-{day:02}", 100 + day] for day in range(1, 31))]
NOTES = [["Source", "the exchange"], ["Version", 2]]


def ods(rows):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<a><table:table table:name="a">{rows}</table:table></a>')
    return buffer.getvalue()


def ods_row(cells, repeats=1):
    filled = "".join(
        f'<table:table-cell office:value-type="float" office:value="{cell}" '
        f'table:number-columns-repeated="{repeats}"></table:table-cell>'
        for cell in cells
    )
    return f'<table:table-row table:number-rows-repeated="{repeats}">{filled}</table:table-row>'


FORMS = {
    "dates": [HEADER, *DATED],
    "unix times": [HEADER, *ROWS],
    "no header": DATED,
    "date and clock apart": [
        ["Date", *HEADER],
        *([at.replace(hour=0, minute=0), at.time(), *rest] for at, *rest in DATED),
    ],
    "drifting times": [HEADER, *([at - timedelta(milliseconds=3), *rest] for at, *rest in DATED)],
    "title and margin": [
        [],
        [None, "Prices"],
        [],
        [None, *HEADER, None, "checked"],
        *([None, *row] for row in DATED),
    ],
    "text with commas": [
        HEADER,
        *(
            [f"{at:%d.%m.%Y %H:%M}", *(str(n).replace(".", ",") for n in rest)]
            for at, *rest in DATED
        ),
    ],
    "all in one column": [[line] for line in as_csv(market()).splitlines()],
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_candles(tmp_path, form):
    [part] = read_candles([write(tmp_path / "BTC.xlsx", xlsx({"Notes": NOTES, "a": FORMS[form]}))])
    assert (part.symbol, ohlcv(part.rows)) == ("BTC", ROWS)


def test_opendocument(tmp_path):
    [part] = read_candles([write(tmp_path / "a.ods", ods("".join(map(ods_row, ROWS))))])
    assert ohlcv(part.rows) == ROWS


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        [points] = read_tables(
            [write(tmp_path / "t.xlsx", content)], ReadOptions(**options)
        ).values()
        return points

    return read


def test_a_table(read):
    points = read(xlsx({"a": PRICES}))
    assert points["value"].tolist() == list(range(101, 131))
    assert iso(points["time"][0]) == "2024-01-01T00:00:00Z"


@pytest.mark.parametrize("footer", [[], [["Total", "see above"]]])
def test_numbers_keep_every_digit(read, footer):
    values = [1.2345678912345e-8, 1.234, 123456789.12345678]
    rows = [[datetime(2024, 1, day), value] for day, value in enumerate(values, 1)]
    assert read(xlsx({"a": [PRICES[0], *rows, *footer]}))["value"].tolist() == values


def test_the_decimal_mark_is_for_text_only(read):
    for cell, value in [(1.234, 1.234), ("1.234", 1234)]:
        book = xlsx({"a": [PRICES[0], ["2024-01-01", cell]]})
        assert read(book, decimal_mark=DecimalMark.COMMA)["value"].tolist() == [value]


def test_several_sheets_need_the_flag(read):
    sheets = {"Notes": NOTES, "Spot": PRICES, "Futures": PRICES[:9], "Empty": []}
    with pytest.raises(InputError, match="--sheet: 'Spot', 'Futures'"):
        read(xlsx(sheets))
    assert [len(read(xlsx(sheets), sheet=name)) for name in ("futures", "2")] == [8, 30]
    assert len(read(xlsx(sheets, hidden=["Spot"]))) == 8
    with pytest.raises(InputError, match="'Options' is not among 'Notes', 'Spot'"):
        read(xlsx(sheets), sheet="Options")


def test_a_folder_may_hold_workbooks_that_are_not_data(tmp_path):
    write(tmp_path / "prices.xlsx", xlsx({"a": PRICES}))
    write(tmp_path / "~$prices.xlsx", b"Excel's lock")
    write(tmp_path / "notes.xlsx", xlsx({"a": NOTES}))
    assert play(tmp_path)[0].series == ["custom:prices:price"]


FAR_CORNER = '<row><c><v>1</v></c></row><row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'
REFUSED = {
    "sheet 'a', row 4, column 'Date': 'soon'": xlsx({"a": [[], [], PRICES[0], ["soon", 1]]}),
    "found no sheet with a table": xlsx({"a": []}),
    "more than 20,000,000 cells, to row 1,048,576": xlsx({"a": FAR_CORNER}),
    "more than 20,000,000 cells, to row 16,000": ods(ods_row([1], repeats=16_000)),
    "more than 1 MB": xlsx({"a": " " * 2_000_000}),
    "cannot be read as a workbook: mismatched": xlsx({"a": "<row><c>"}),
    "it is damaged or has a password": b"\xd0\xcf\x11\xe0" + bytes(600),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(read, message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message], max_unpacked_mb=1)


@pytest.mark.parametrize("mark", [None, DecimalMark.COMMA])
@pytest.mark.parametrize("every", [2, 7, 60])
def test_numbers_among_text_with_decimal_commas(read, mark, every):
    values = [at + (0.234 if at % every else 0.5) for at in range(60)]
    values[1:4] = [-0.25, 1.5e-9, 7.5]
    cells = [v if at % every else str(v).replace(".", ",") for at, v in enumerate(values)]
    rows = [[datetime(2024, 3, 1) + timedelta(days=at), cell] for at, cell in enumerate(cells)]
    assert read(xlsx({"a": [PRICES[0], *rows]}), decimal_mark=mark)["value"].tolist() == values


def test_text_among_numbers_does_not_take_their_decimal_mark(read):
    book = xlsx({"a": [PRICES[0], ["2024-01-01", 2.5], ["2024-01-02", "1,234"]]})
    with pytest.raises(InputError, match="--decimal"):
        read(book)
    assert read(book, decimal_mark=DecimalMark.COMMA)["value"].tolist() == [2.5, 1.234]
