"""The one reader of files, for every command that takes them. See docs/files.md."""

from typing import TYPE_CHECKING, Any

from tickwatch.service.sources.files.options import DateOrder, DecimalMark, ReadOptions

__all__ = [
    "DateOrder",
    "DecimalMark",
    "Files",
    "ReadOptions",
    "open_files",
    "read_candles",
    "read_tables",
]

if TYPE_CHECKING:
    from tickwatch.service.sources.files.reader import Files, open_files, read_candles, read_tables
else:

    def __getattr__(name: str) -> Any:
        # `tickwatch --help` needs the options, and must not wait for Polars.
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from tickwatch.service.sources.files import reader

        return getattr(reader, name)
