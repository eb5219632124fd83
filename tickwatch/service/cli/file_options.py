"""The flags of every command that reads files. Each is the field of `ReadOptions` of its name."""

import sys
from typing import Annotated

import typer

from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files.options import ROLES, DateOrder, DecimalMark

_PANEL = "Reading files"

SymbolOption = Annotated[
    str | None,
    typer.Option(
        "--symbol",
        help="The candles' symbol. Default: the symbol column, else the file's name.",
        rich_help_panel=_PANEL,
    ),
]
TimeColumnOption = Annotated[
    str | None,
    typer.Option(
        "--time",
        metavar="COLUMN",
        help="The column that holds the times.",
        rich_help_panel=_PANEL,
    ),
]
ValueColumnsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--value",
        metavar="COLUMN",
        help="Read the file as a table and take this column. Repeat for more.",
        rich_help_panel=_PANEL,
    ),
]
KeyColumnsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--key",
        metavar="COLUMN",
        help="A column that says which series a table's row belongs to. Repeat for more.",
        rich_help_panel=_PANEL,
    ),
]
ColumnsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=NAME",
        help=f"The column, by name or number, for one of: {', '.join(ROLES)}. Repeat for more.",
        rich_help_panel=_PANEL,
    ),
]
SheetOption = Annotated[
    str | None,
    typer.Option(
        "--sheet",
        metavar="NAME",
        help="The workbook's sheet, by name or number.",
        rich_help_panel=_PANEL,
    ),
]
TimezoneOption = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="NAME",
        help="The files' local time, such as Europe/Berlin. Default: UTC.",
        rich_help_panel=_PANEL,
    ),
]
DateOrderOption = Annotated[
    DateOrder | None,
    typer.Option(
        "--date-order", help="How to read a date such as 03/04/2024.", rich_help_panel=_PANEL
    ),
]
DecimalMarkOption = Annotated[
    DecimalMark | None,
    typer.Option(
        "--decimal", help="The decimal mark in a number such as 1,234.", rich_help_panel=_PANEL
    ),
]
EncodingOption = Annotated[
    str | None,
    typer.Option(
        "--encoding", help="The encoding of text files, such as cp1252.", rich_help_panel=_PANEL
    ),
]
MaxUnpackedOption = Annotated[
    int,
    typer.Option(
        "--max-unpacked-mb",
        min=1,
        envvar="TICKWATCH_MAX_UNPACKED_MB",
        help="Refuse an archive or workbook that unpacks to more megabytes than this.",
        rich_help_panel=_PANEL,
    ),
]


def column_roles(pairs: list[str] | None) -> dict[str, str]:
    """The values of `--column` as a mapping from role to column name."""
    roles: dict[str, str] = {}
    for pair in pairs or ():
        role, equals, name = (part.strip() for part in pair.partition("="))
        if not equals:
            raise InputError(f"--column {pair!r} is not ROLE=NAME, such as close=Last")
        if roles.setdefault(role.lower(), name) != name:
            raise InputError(f"--column names two columns for {role}")
    return roles


def announce(line: str) -> None:
    """Say on standard error how files were read."""
    print(line, file=sys.stderr)
