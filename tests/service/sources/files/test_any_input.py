"""Whatever a file holds, the reader gives sound batches or an InputError."""

import io
import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing.parametric import dataframes

from tests.service.sources.files.samples import HEADER, play, saved, write, xlsx
from tests.service.sources.files.test_candle_columns import LANGUAGES, LAYOUTS, ROWS, investing
from tests.service.sources.files.test_candles import SAME_AS_CLEAN
from tests.service.sources.files.test_json_tables import REPLIES, SEVERAL
from tests.service.sources.files.test_trades import WITH_SIDES
from tests.service.sources.files.test_workbook import FORMS
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.ticks import CandleBatch
from tickwatch.service.schema.times import iso
from tickwatch.service.sources.files import DateOrder, DecimalMark
from tickwatch.service.sources.files.options import ROLES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
EXAMPLES = 100

NAMES = st.sampled_from(
    [*HEADER, "date", "year", "month", "day", "hour", "symbol", "Ticker", "", "^a$", "*"]
) | st.sampled_from(
    ["price", "qty", "side", "id", "series", "Datum", "Hora", "data", "columns", "index", "2"]
)
CELLS = st.one_of(
    NAMES,
    st.sampled_from(
        ["1816", "7", "0", "1,234", "1.234,5", "1e400", "nan", '"', "1991 Jul", "10:30"]
    ),
    st.sampled_from(["03/04/2024", "13-01-24", "2024-01-09T21:25+01:00", "20240230", "1704835500"]),
    st.sampled_from(["buy", "True", "1,5 Mio.", "3 mars 24", "930", "2024-10-27 02:30", "-1"]),
    st.integers().map(str),
    st.floats().map(str),
    st.text(max_size=6),
)
SHEET_CELLS = CELLS.filter(str.isprintable) | st.none() | st.floats() | st.datetimes() | st.times()
OPTIONS = st.just({}) | st.fixed_dictionaries(
    {},
    optional={
        "symbol": NAMES,
        "time_column": NAMES,
        "value_columns": st.tuples(NAMES),
        "key_columns": st.tuples(NAMES),
        "columns": st.dictionaries(st.sampled_from(ROLES), NAMES, max_size=2),
        "sheet": NAMES,
        "timezone": st.just("Europe/Berlin"),
        "date_order": st.sampled_from(DateOrder),
        "decimal_mark": st.sampled_from(DecimalMark),
        "encoding": st.sampled_from(["utf-16", "latin-1", "hex", "utf-7", "nonsense"]),
    },
)
GOOD_FILES = [
    *SAME_AS_CLEAN.values(),
    *(saved(table[:30]) for table in WITH_SIDES.values()),
    *(saved([layout(*row) for row in ROWS]) for layout in LAYOUTS.values()),
    *(saved(investing(header), ";", page) for header, page in LANGUAGES.values()),
    *(json.dumps(reply) for reply, _ in REPLIES.values()),
    *map(json.dumps, SEVERAL.values()),
    xlsx({"a": FORMS["dates"]}),
]
JSON = st.recursive(
    CELLS | st.none() | st.booleans() | st.floats(),
    lambda inner: st.lists(inner, max_size=6) | st.dictionaries(NAMES, inner, max_size=6),
)


def is_columnar(content):
    return isinstance(content, bytes) and content.startswith((b"PAR1", b"ARROW1"))


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    path = tmp_path_factory.mktemp("any") / "file"

    def check(content, options):
        batches = []
        try:
            _, batches = play(write(path, content), **options)
        except InputError as error:
            # Only a damaged binary file may fail inside Polars; elsewhere that is a bug of ours.
            if "cannot be read:" in str(error) and not is_columnar(content):
                raise
        for batch in batches:
            times = batch.rows["time"]
            assert (np.diff(times) >= 0).all()
            assert iso(times[0])[:10] <= iso(times[-1])[:10]
            measure = "close" if isinstance(batch, CandleBatch) else "value"
            assert np.isfinite(batch.rows[measure]).all()

    return check


@settings(max_examples=EXAMPLES)
@given(st.sampled_from([b"", b"PAR1", b"ARROW1", b"PK\3\4", b"\x1f\x8b"]), st.binary(), OPTIONS)
def test_any_bytes(check, start, rest, options):
    check(start + rest, options)


@settings(max_examples=EXAMPLES)
@given(st.lists(NAMES, max_size=7), st.sampled_from(",;\t"), st.data(), OPTIONS)
def test_any_cells(check, header, separator, data, options):
    row = st.lists(CELLS, min_size=len(header), max_size=len(header) or 7)
    rows = data.draw(st.lists(row, max_size=6))
    check("\n".join(separator.join(cells) for cells in [header, *rows]), options)


@settings(max_examples=EXAMPLES // 2)
@given(st.lists(st.lists(SHEET_CELLS, max_size=7), max_size=6), OPTIONS)
def test_any_worksheet(check, rows, options):
    check(xlsx({"a": rows}), options)


@settings(max_examples=EXAMPLES)
@given(
    st.sampled_from([*WITH_SIDES.values(), *FORMS.values()]),
    st.lists(st.tuples(st.integers(0, 11), st.integers(0, 7), CELLS), max_size=4),
    st.integers(1, 12),
    OPTIONS,
)
def test_any_cells_in_a_good_table(check, table, edits, length, options):
    rows = [list(row) for row in table[:length]]
    for row, column, cell in edits:
        rows[row % len(rows)][column : column + 1] = [cell]
    check(saved(rows).decode(), options)


@settings(max_examples=EXAMPLES)
@given(JSON, OPTIONS)
def test_any_json(check, document, options):
    check(json.dumps(document), options)


@settings(max_examples=EXAMPLES)
@given(
    dataframes(min_cols=1, max_cols=6, max_size=4), st.permutations([*HEADER, "symbol"]), OPTIONS
)
def test_any_column_types(check, frame, names, options):
    buffer = io.BytesIO()
    frame.columns = names[: frame.width]
    if "time" not in frame.columns:
        frame = frame.with_columns(time=1_704_835_500 + pl.int_range(pl.len()) // 2)
    frame.write_ipc(buffer)
    check(buffer.getvalue(), options)


@settings(max_examples=2 * EXAMPLES)
@given(
    st.integers(0, len(GOOD_FILES) - 1),
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=3) | CELLS), max_size=3
    ),
    OPTIONS,
)
def test_any_damage_to_a_good_file(check, form, edits, options):
    content = GOOD_FILES[form]
    content = bytearray(content.encode() if isinstance(content, str) else content)
    for place, length, patch in edits:
        at = int(place * len(content))
        content[at : at + length] = patch.encode() if isinstance(patch, str) else patch
    check(bytes(content), options)
