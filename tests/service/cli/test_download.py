import hashlib
import io
import threading
import zipfile
from datetime import date
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import httpx
import pytest

from tests.service.sources.files.samples import as_csv, candles
from tickwatch.service.cli import main
from tickwatch.service.schema.errors import FeedError
from tickwatch.service.schema.times import parse_time
from tickwatch.service.sources.archive import Archive, Outcome
from tickwatch.service.sources.files import read_candles

DAY = "BTCUSDT-1m-2024-01-09.zip"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path, wanted = unquote(self.path), self.headers.get("Range")
        self.server.requests.append((path.rpartition("/")[2], wanted))
        body = self.server.files.get(path)
        fault = self.server.faults.pop(0) if self.server.faults and path.endswith(".zip") else None
        status = 404 if body is None else 200
        if body and wanted:
            body = body[int(wanted.removeprefix("bytes=").rstrip("-")) :]
            status = 206 if body else 416
        if isinstance(fault, int):
            status, body = fault, b"<html>"
        self.send_response(status)
        self.send_header("Content-Length", str(len(body or b"")))
        self.end_headers()
        self.wfile.write((body or b"")[: 100 if fault == "cut" else None])

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files, self.requests, self.faults = {}, [], []

    def publish(self, period, *, symbol="BTCUSDT", checksum=None):
        name, daily = f"{symbol}-1m-{period}", period.count("-") == 2
        rows = candles(start=parse_time(period if daily else f"{period}-01"))
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr(f"{name}.csv", as_csv(rows, header=None))
        path = f"/data/spot/{'daily' if daily else 'monthly'}/klines/{symbol}/1m/{name}.zip"
        self.files[path] = buffer.getvalue()
        checksum = checksum or hashlib.sha256(self.files[path]).hexdigest()
        self.files[f"{path}.CHECKSUM"] = f"{checksum}  {name}.zip\n".encode()
        return self.files[path]


@pytest.fixture
def server():
    with Server() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def run(server, tmp_path, monkeypatch, capsys):
    """Run the command; give its exit code and all that it printed."""

    def run(arguments):
        fixed = ["--out", str(tmp_path), "--archive-url", server.url]
        monkeypatch.setattr("sys.argv", ["tickwatch", "download", *fixed, *arguments.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


@pytest.fixture
def fetch_day(server, tmp_path):
    def fetch_day():
        with httpx.Client(base_url=server.url) as client:
            day = date(2024, 1, 9)
            [result] = Archive(client, tmp_path, pause_s=0).download("BTCUSDT", "1m", day, day)
        return result.outcome

    return fetch_day


def periods(folder):
    return sorted(path.stem.partition("-1m-")[2] for path in folder.iterdir())


def test_months_where_they_exist_and_days_otherwise(server, run, tmp_path):
    wanted = ["2023-12-31", "2024-01", "2024-02-01", "2024-02-02"]
    for period in [*wanted, "2023-12", "2024-01-05"]:
        server.publish(period)
    code, output = run("btc/usdt --from 2023-12-31 --to 2024-02")
    assert (code, periods(tmp_path)) == (0, wanted)
    assert "BTCUSDT: 4 downloaded" in output
    assert "lacks 2024-02-03 to 2024-02-29" in output
    assert len(read_candles([tmp_path])[0].rows) == 4 * 30


def test_a_month_stands_in_for_days_that_do_not_exist(server, run, tmp_path):
    server.publish("2018-03", symbol="币安人生USDT")
    assert run("币安人生usdt --from 2018-03-05 --to 2018-03-09")[0] == 0
    assert periods(tmp_path) == ["2018-03"]


def test_a_second_run_fetches_only_what_is_damaged(server, run, tmp_path):
    server.publish("2024-01-08")
    content = server.publish("2024-01-09")
    run("BTCUSDT --from 2024-01-08 --to 2024-01-09")
    (tmp_path / DAY).write_bytes(b"damaged")
    server.requests.clear()
    assert "1 downloaded, 1 already there" in run("BTCUSDT --from 2024-01-08 --to 2024-01-09")[1]
    assert [name for name, _ in server.requests if name.endswith(".zip")] == [DAY]
    assert (tmp_path / DAY).read_bytes() == content


@pytest.mark.parametrize("period", ["2024-01", "2024-01-09"])
def test_a_wrong_checksum_fails_but_the_rest_is_kept(server, run, tmp_path, period):
    server.publish(period, checksum="0" * 64)
    server.publish("2024-02")
    code, output = run("BTCUSDT --from 2024-01 --to 2024-02")
    assert (code, periods(tmp_path)) == (2, ["2024-02"])
    assert output.count(f"{period}.zip failed its checksum") == 1


def test_an_unknown_symbol_does_not_stop_the_others(server, run, tmp_path):
    server.publish("2024-01-09")
    code, output = run("BTCUSDX BTCUSDT --from 2024-01-09 --to 2024-01-09")
    assert (code, periods(tmp_path)) == (2, ["2024-01-09"])
    assert "nothing of BTCUSDX" in output


def test_a_cut_transfer_resumes_in_a_later_run(server, fetch_day, tmp_path):
    content = server.publish("2024-01-09")
    server.faults += ["cut", 503, 429, "cut"]
    with pytest.raises(FeedError, match="again to resume"):
        fetch_day()
    assert not (tmp_path / DAY).exists()
    assert fetch_day() == Outcome.DOWNLOADED
    assert server.requests[-1] == (DAY, "bytes=200-")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [content]


@pytest.mark.parametrize("size", [10, 100_000])
def test_a_stale_part_is_fetched_anew(server, fetch_day, tmp_path, size):
    content = server.publish("2024-01-09")
    (tmp_path / f".{DAY}.part").write_bytes(b"x" * size)
    assert fetch_day() == Outcome.DOWNLOADED
    assert (tmp_path / DAY).read_bytes() == content


def test_a_refusal_is_not_retried(server, fetch_day):
    server.publish("2024-01-09")
    server.faults.append(451)
    with pytest.raises(FeedError, match="HTTP 451, as it does not serve your region"):
        fetch_day()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("../x --from 2024", "is not a symbol"),
        ("A --from 09/01/2024", "--from '09/01/2024' is not a date"),
        ("A --from 2024-02 --to 2024-01", "is after --to"),
        ("A --from 2999", "the archive runs from"),
        ("A --from 2024 --interval 7m", "is not one of 1s, 1m"),
        ("A --from 2024 --archive-url nowhere", "is not an address"),
    ],
)
def test_bad_usage_is_refused_before_any_request(server, run, arguments, message):
    code, output = run(arguments)
    assert (code, server.requests) == (2, [])
    assert message in output


def test_perpetuals_come_from_their_own_archive_into_their_own_folder(server, run, tmp_path):
    server.publish("2024-01-09")
    server.files = {k.replace("/spot/", "/futures/um/"): v for k, v in server.files.items()}
    assert run("binance-usdm:btcusdt --from 2024-01-09 --to 2024-01-09")[0] == 0
    assert (tmp_path / "binance-usdm" / DAY).is_file()
