"""What the commands that talk to a running service share."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from tickwatch.service.schema.errors import InputError

if TYPE_CHECKING:
    from tickwatch.client import Client

LOCAL = "http://127.0.0.1:8000"
UrlOption = Annotated[str, typer.Option(envvar="TICKWATCH_URL", help="The running service.")]
KeyOption = Annotated[str | None, typer.Option(envvar="TICKWATCH_API_KEY")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
NoteOption = Annotated[str, typer.Option(help="Your own words, kept with it.")]


@contextmanager
def connected(url: str, api_key: str | None) -> Iterator["Client"]:
    """A client whose failures end the command with their message."""
    from tickwatch.client import Client, ServiceError

    try:
        with Client(url, api_key=api_key) as client:
            yield client
    except (ServiceError, ValueError) as error:
        raise InputError(str(error)) from None


def print_json(body: object) -> None:
    import msgspec

    print(msgspec.json.encode(body).decode())


def print_table(titles: Sequence[str], rows: Iterable[Sequence[str]], if_empty: str) -> None:
    """A line for each row, never wrapped or cut, so that ids can be copied and lines searched."""
    if not (cells := [list(map(printable, row)) for row in rows]):
        print(if_empty)
        return
    widths = [max(map(len, column)) for column in zip(titles, *cells, strict=True)]
    for row in (titles, *cells):
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def printable(text: str) -> str:
    """Users' text without the line breaks and escape codes that a terminal would act on."""
    return "".join(character if character.isprintable() else " " for character in text)


def minute(time: str | None) -> str:
    return time[:16].replace("T", " ") if time else ""
