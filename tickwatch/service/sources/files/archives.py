"""From the paths a user gives to the files behind them: folders, zip, gzip and standard input."""

import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath

from tickwatch.service.schema.errors import InputError

_DATA_SUFFIXES = frozenset(
    {".arrow", ".csv", ".feather", ".gz", ".json", ".jsonl", ".ndjson", ".parquet", ".tsv", ".zip"}
    | {".ods", ".xls", ".xlsm", ".xlsx"}
)
_ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")
_GZIP_START = b"\x1f\x8b"
_MAX_NESTING = 3
_READ_SIZE = 1 << 20
# RuntimeError is how zipfile refuses a password or a compression method.
DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, ValueError)


@dataclass(frozen=True, slots=True)
class Source:
    """One unpacked file. `label` is for messages; `named` is false for one found in a folder."""

    label: str
    name: str
    content: Path | bytes
    named: bool = True

    @property
    def stem(self) -> str:
        name = PurePath(self.name)
        while name.suffix.lower() in _DATA_SUFFIXES | {".txt"}:
            name = PurePath(name.stem)
        return name.name

    def open(self) -> io.BufferedIOBase:
        if isinstance(self.content, Path):
            return self.content.open("rb")
        return io.BytesIO(self.content)

    def read(self, size: int = -1) -> bytes:
        with self.open() as stream:
            return stream.read(size)


def find_sources(paths: Sequence[Path], max_unpacked_mb: int) -> Iterator[Source]:
    """Yield the files one at a time, so that only one is unpacked at once."""
    for path in map(Path, paths):
        try:
            for source in _list(path):
                yield from _Unpacker(source.label, max_unpacked_mb).unpack(source)
        except OSError as error:
            raise InputError(f"{error.filename or path}: {error.strerror or error}") from None


def _list(path: Path) -> list[Source]:
    if str(path) == "-":
        return [Source("standard input", "stdin", sys.stdin.buffer.read())]
    if path.suffix == ".CHECKSUM":  # `folder/*` brings these along with Binance's archives
        return []
    if not path.is_dir():
        # A pipe can be read only once.
        return [Source(str(path), path.name, path if path.is_file() else path.read_bytes())]
    files = [file for file in _walk(path) if _holds_data(file.relative_to(path))]
    if not files:
        raise InputError(f"{path}: the folder has no {', '.join(sorted(_DATA_SUFFIXES))} file")
    return [Source(str(file), file.name, file, named=False) for file in sorted(files)]


def _walk(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise error

    for parent, _, names in os.walk(folder, onerror=refuse):
        yield from (Path(parent, name) for name in names)


def _is_hidden(path: PurePath) -> bool:
    return any(part != ".." and part.startswith((".", "~$", "__MACOSX")) for part in path.parts)


def _holds_data(path: PurePath) -> bool:
    return path.suffix.lower() in _DATA_SUFFIXES and not _is_hidden(path)


class _Unpacker:
    """Unpacks one file on disk. Everything nested in it counts towards one limit."""

    def __init__(self, label: str, max_mb: int) -> None:
        self._label = label
        self._max_mb = max_mb
        self._bytes_left = max_mb * 1_000_000

    def unpack(self, source: Source, depth: int = 0) -> Iterator[Source]:
        start = source.read(4)
        if not start.startswith((*_ZIP_STARTS, _GZIP_START)):
            yield source
            return
        if depth == _MAX_NESTING:
            raise InputError(f"{source.label}: archives are nested over {_MAX_NESTING} deep")
        try:
            if start in _ZIP_STARTS and self._is_workbook(source):
                yield source
                return
            for inner in self._unzip(source) if start in _ZIP_STARTS else [self._gunzip(source)]:
                yield from self.unpack(inner, depth + 1)
        except (*DAMAGE, OSError) as error:
            raise InputError(f"{source.label}: cannot be unpacked: {error}") from None

    def _is_workbook(self, source: Source) -> bool:
        """Whether a zip is an Office or OpenDocument file, whose parts then count as unpacked."""
        with source.open() as packed, zipfile.ZipFile(packed) as archive:
            if not {"[Content_Types].xml", "xl/workbook.xml", "content.xml"} & {
                *archive.namelist()
            }:
                return False
            self._spend(sum(member.file_size for member in archive.infolist()))
            return True

    def _gunzip(self, source: Source) -> Source:
        with source.open() as packed, gzip.GzipFile(fileobj=packed) as stream:
            return replace(source, content=self._drain(stream))

    def _unzip(self, source: Source) -> Iterator[Source]:
        with source.open() as packed, zipfile.ZipFile(packed) as archive:
            members = [
                member
                for member in archive.infolist()
                if not member.filename.endswith("/") and not _is_hidden(PurePath(member.filename))
            ]
            alone = len(members) == 1
            members = [m for m in members if alone or _holds_data(PurePath(m.filename))]
            if not members:
                raise InputError(f"{source.label}: the zip holds no data file")
            self._check_room(sum(member.file_size for member in members))
            for member in sorted(members, key=lambda member: member.filename):
                with archive.open(member) as stream:
                    content = self._drain(stream)  # type: ignore[arg-type]
                label = f"{source.label}: {member.filename}"
                yield Source(label, PurePath(member.filename).name, content, alone and source.named)

    def _drain(self, stream: io.BufferedIOBase) -> bytes:
        # gzip declares no size that can be trusted, so count what comes out.
        content = io.BytesIO()
        while block := stream.read(_READ_SIZE):
            self._spend(content.write(block))
        return content.getvalue()

    def _spend(self, size: int) -> None:
        self._check_room(size)
        self._bytes_left -= size

    def _check_room(self, size: int) -> None:
        if size > self._bytes_left:
            raise InputError(
                f"{self._label}: unpacks to more than {self._max_mb} MB; "
                "if you trust it, raise --max-unpacked-mb"
            )
