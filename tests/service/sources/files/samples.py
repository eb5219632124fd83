"""Made-up files for the reader's tests."""

import csv
import io
import zipfile
from datetime import UTC, datetime, time, timedelta
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from tickwatch.service.schema.ticks import MINUTE, blank_candles
from tickwatch.service.schema.times import parse_time
from tickwatch.service.sources.files import ReadOptions, open_files

START = parse_time("2024-01-13T23:50:00Z")
HEADER = ["time", "open", "high", "low", "close", "volume"]


def candles(count=30, *, start=START, interval=MINUTE, price=42_000.25):
    step = np.arange(count)
    rows = blank_candles(count)
    rows["time"] = start + step * interval
    rows["open"], rows["close"] = price + step, price + step + 1
    rows["high"], rows["low"] = rows["close"] + 2.5, rows["open"] - 0.5
    rows["volume"] = 1000.5 + step
    return rows


def market(count=40, *, interval=MINUTE, price=42_000.0, seed=0):
    """Candles of a random walk, in cents, with volumes in whole units."""
    rng, rows = np.random.default_rng(seed), candles(count, interval=interval)
    rows["time"] = rows["time"] // interval * interval
    path = np.round(price * np.exp(np.cumsum(rng.normal(0, 0.002, count + 1))), 2)
    rows["open"], rows["close"] = path[:-1], path[1:]
    wicks = rng.uniform(0, price / 1000, (2, count))
    rows["high"] = np.round(np.maximum(path[:-1], path[1:]) + wicks[0], 2)
    rows["low"] = np.round(np.minimum(path[:-1], path[1:]) - wicks[1], 2)
    rows["volume"] = 10 * rng.integers(100, 3000, count)
    return rows


def moment(milliseconds):
    return datetime.fromtimestamp(milliseconds / 1000, UTC).replace(tzinfo=None)


def ohlcv(rows):
    """The fields that every candle file has, as tuples. NaN in the others would never be equal."""
    return rows[HEADER].tolist()


def as_csv(rows, *, header=HEADER, separator=",", time=str, number=str):
    lines = [[time(row[0]), *map(number, row[1:6])] for row in rows.tolist()]
    return "".join(separator.join(line) + "\n" for line in [header, *lines] if line)


def saved(table, separator=",", encoding="utf-8"):
    """Rows of cells as a text file, with quotes where they are needed."""
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator).writerows(table)
    return buffer.getvalue().encode(encoding)


def xlsx(sheets, *, hidden=()):
    """A workbook from each sheet's rows, or from its raw XML."""

    def cell(value):
        if isinstance(value, time):
            value = datetime.combine(datetime(1899, 12, 30), value)
        if isinstance(value, datetime):
            return f'<c s="1"><v>{(value - datetime(1899, 12, 30)) / timedelta(days=1)}</v></c>'
        if isinstance(value, str):
            return f'<c t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        return "<c/>" if value is None else f"<c><v>{value}</v></c>"

    office = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    buffer, listed, links = io.BytesIO(), "", ""
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for at, (name, rows) in enumerate(sheets.items(), 1):
            state = "hidden" if name in hidden else "visible"
            listed += f'<sheet name={quoteattr(name)} sheetId="{at}" state="{state}" r:id="r{at}"/>'
            links += f'<Relationship Id="r{at}" Type="{office}/worksheet" Target="sheet{at}.xml"/>'
            if not isinstance(rows, str):
                rows = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
            data = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
            archive.writestr(f"xl/sheet{at}.xml", data)
        main = f'<Relationship Id="r" Type="{office}/officeDocument" Target="xl/workbook.xml"/>'
        for name, part in {
            "[Content_Types].xml": "<Types/>",
            "_rels/.rels": f"<Relationships>{main}</Relationships>",
            "xl/workbook.xml": f'<workbook xmlns:r="{office}"><sheets>{listed}</sheets></workbook>',
            "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
            "xl/styles.xml": '<styleSheet><cellXfs><xf/><xf numFmtId="22"/></cellXfs></styleSheet>',
        }.items():
            archive.writestr(name, part)
    return buffer.getvalue()


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def play(*paths, max_rows=200_000, **options):
    """The opened files, and all their batches."""
    files = open_files(paths, ReadOptions(**options))
    return files, list(files.batches(max_rows))
