"""Binance's public archive of klines: a zip for each month and day, each with a checksum."""

import hashlib
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from enum import Enum, auto
from http import HTTPStatus
from pathlib import Path
from urllib.parse import quote

import httpx

from tickwatch.service.schema.errors import FeedError, InputError

INTERVALS = (
    *("1s", "1m", "3m", "5m", "15m", "30m"),
    *("1h", "2h", "4h", "6h", "8h", "12h", "1d"),
)
FIRST_MONTH = date(2017, 7, 1)

_ATTEMPTS = 4
_LONGEST_PAUSE_S = 60
# A month of one-second klines is under 100 MB.
_MAX_FILE_BYTES = 1_000_000_000
_DAY = timedelta(days=1)


class Outcome(Enum):
    DOWNLOADED = auto()
    PRESENT = auto()
    MISSING = auto()
    CORRUPT = auto()


@dataclass(frozen=True, slots=True)
class ArchiveFile:
    """A whole month, or one day."""

    symbol: str
    interval: str
    first: date
    last: date
    market: str = "spot"

    @property
    def name(self) -> str:
        period = self.first.isoformat() if self.first == self.last else f"{self.first:%Y-%m}"
        return f"{self.symbol}-{self.interval}-{period}.zip"

    @property
    def path(self) -> str:
        kind = "daily" if self.first == self.last else "monthly"
        return quote(f"data/{self.market}/{kind}/klines/{self.symbol}/{self.interval}/{self.name}")


@dataclass(frozen=True, slots=True)
class Result:
    file: ArchiveFile
    outcome: Outcome

    @property
    def usable(self) -> bool:
        return self.outcome in (Outcome.DOWNLOADED, Outcome.PRESENT)


def check_symbol(text: str) -> str:
    """The archive's spelling of a pair: `btc/usdt` gives `BTCUSDT`. Letters need not be ASCII."""
    if not re.fullmatch(r"\w{1,30}([/-]\w{1,30})?", text):
        raise InputError(f"{text!r} is not a symbol, such as BTCUSDT")
    return re.sub(r"[/-]", "", text).upper()


class _RetryError(Exception):
    def __init__(self, cause: str, pause_s: float = 0) -> None:
        super().__init__(cause)
        self.pause_s = pause_s


class Archive:
    """Downloads into `folder`. A file gets its name only once it has passed its checksum."""

    def __init__(
        self, client: httpx.Client, folder: Path, *, market: str = "spot", pause_s: float = 1.0
    ) -> None:
        self._market = market
        self._client = client
        self._folder = folder
        self._pause_s = pause_s

    def download(self, symbol: str, interval: str, first: date, last: date) -> Iterator[Result]:
        """Fetch whole months as months and the rest as days; each stands in for the other."""
        while first <= last:
            next_month = (first.replace(day=1) + 32 * _DAY).replace(day=1)
            month = ArchiveFile(
                symbol, interval, first.replace(day=1), next_month - _DAY, self._market
            )
            yield from self._download_within(month, first, min(last, month.last))
            first = next_month

    def _download_within(self, month: ArchiveFile, first: date, last: date) -> Iterator[Result]:
        whole = self._fetch(month) if (first, last) == (month.first, month.last) else None
        if whole and whole.usable:
            yield whole
            return
        for offset in range((last - first).days + 1):
            day = first + offset * _DAY
            result = self._fetch(replace(month, first=day, last=day))
            if not result.usable:
                whole = whole or self._fetch(month)
                if whole.usable:
                    yield whole
                    return
                if whole.outcome == Outcome.CORRUPT and result.outcome == Outcome.MISSING:
                    result = whole
            yield result

    def _fetch(self, file: ArchiveFile) -> Result:
        attempt = 0
        while True:
            try:
                return Result(file, self._try_fetch(file))
            except (httpx.RequestError, _RetryError) as error:
                attempt += 1
                if attempt == _ATTEMPTS:
                    raise FeedError(
                        f"cannot download {file.name} from {self._client.base_url.host}: "
                        f"{str(error) or type(error).__name__}. Run the command again to resume"
                    ) from None
                asked = error.pause_s if isinstance(error, _RetryError) else 0
                time.sleep(min(max(asked, self._pause_s * 2 ** (attempt - 1)), _LONGEST_PAUSE_S))
            except OSError as error:
                raise InputError(f"cannot write to {self._folder}: {error.strerror}") from None

    def _try_fetch(self, file: ArchiveFile) -> Outcome:
        expected = self._checksum(file)
        if expected is None:
            return Outcome.MISSING
        target = self._folder / file.name
        if target.is_file() and _sha256(target) == expected:
            return Outcome.PRESENT

        self._folder.mkdir(parents=True, exist_ok=True)
        # Hidden, so that neither a folder nor `folder/*` gives half a file to the reader.
        partial = self._folder / f".{file.name}.part"
        for _ in range(2):  # the second time from the start, should what was resumed be stale
            if not self._complete(file, partial):
                return Outcome.MISSING
            if _sha256(partial) == expected:
                partial.replace(target)
                return Outcome.DOWNLOADED
            partial.unlink()
        return Outcome.CORRUPT

    def _checksum(self, file: ArchiveFile) -> str | None:
        with self._client.stream("GET", f"{file.path}.CHECKSUM") as response:
            if not _exists(response, file):
                response.read()  # to the end, so that the connection serves the next request
                return None
            digest = re.match(rb"[0-9a-fA-F]{64}\b", next(response.iter_bytes(4096), b""))
        if digest is None:
            raise _RetryError("its .CHECKSUM file holds no SHA-256")
        return digest[0].decode().lower()

    def _complete(self, file: ArchiveFile, partial: Path) -> bool:
        """Append what `partial` lacks. False if the archive has no such file."""
        have = partial.stat().st_size if partial.exists() else 0
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={have}-"} if have else {})
        with self._client.stream("GET", file.path, headers=headers) as response:
            if have and response.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return True
            if not _exists(response, file):
                return False
            resumed = response.status_code == HTTPStatus.PARTIAL_CONTENT
            with partial.open("ab" if resumed else "wb") as stream:
                for block in response.iter_raw():
                    stream.write(block)
                    if stream.tell() > _MAX_FILE_BYTES:
                        partial.unlink()
                        raise FeedError(f"{file.name} is over {_MAX_FILE_BYTES:,} bytes long")
        return True


def _exists(response: httpx.Response, file: ArchiveFile) -> bool:
    status = response.status_code
    if response.is_success or status == HTTPStatus.NOT_FOUND:
        return response.is_success
    if response.is_server_error or status == HTTPStatus.TOO_MANY_REQUESTS:
        pause = response.headers.get("Retry-After", "")
        raise _RetryError(f"HTTP {status}", float(pause) if pause.isdecimal() else 0)
    blocked = status == HTTPStatus.UNAVAILABLE_FOR_LEGAL_REASONS
    cause = ", as it does not serve your region" if blocked else ""
    raise FeedError(
        f"{response.url.host} refused {file.name} with HTTP {status}{cause}; "
        "--archive-url names a mirror"
    )


def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
