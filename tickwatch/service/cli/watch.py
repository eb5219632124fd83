"""`tickwatch watch`: a running service's alerts, in the terminal."""

from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tickwatch.service.cli.remote import printable
from tickwatch.service.schema.errors import InputError

if TYPE_CHECKING:
    from rich.text import Text

    from tickwatch.client import Alert, Gap, Incident

_STYLES = {"info": "cyan", "warning": "yellow", "critical": "bold red"}


def watch(
    url: Annotated[str, typer.Argument(envvar="TICKWATCH_URL")] = "http://127.0.0.1:8000",
    series: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="Such as btc. * is a wildcard.")
    ] = None,
    severity: Annotated[
        Literal["info", "warning", "critical"], typer.Option(help="The least severity.")
    ] = "info",
    direction: Annotated[Literal["up", "down"] | None, typer.Option()] = None,
    detector: Annotated[list[str] | None, typer.Option(help="lookout, scusum or afca.")] = None,
    kind: Annotated[list[str] | None, typer.Option(help="Such as large_move or depeg.")] = None,
    incidents: Annotated[
        bool, typer.Option("--incidents", help="Show incidents in place of alerts.")
    ] = False,
    after: Annotated[
        str | None, typer.Option(metavar="CURSOR", help="Start there; 0 for the oldest stored.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON lines.")] = False,
    api_key: Annotated[str | None, typer.Option(envvar="TICKWATCH_API_KEY")] = None,
) -> None:
    """Follow a running service's alerts. After a disconnect it resumes, and misses none."""
    import msgspec

    from tickwatch.client import Client, ServiceError
    from tickwatch.service.cli.console import notices, results

    try:
        with suppress(KeyboardInterrupt), Client(url, api_key=api_key) as client:
            for message in client.stream(
                after=after,
                series=series or (),
                severity=severity,
                direction=direction,
                detectors=detector or (),
                kinds=kind or (),
                types=["incident" if incidents else "alert"],
                on_status=notices.print,
            ):
                if json:
                    print(msgspec.json.encode(message).decode(), flush=True)
                else:
                    results.print(_line(message))
    except (ServiceError, ValueError) as error:
        raise InputError(str(error)) from None


def _line(message: "Alert | Incident | Gap") -> "Text":
    from rich.text import Text

    from tickwatch.client import Alert, Gap

    if isinstance(message, Gap):
        return Text(message.message, "yellow")
    if isinstance(message, Alert):
        time, kind = message.time, message.kind
    else:
        time, kind = message.resolved or message.updated, str(message.change)
    severity = (f"{message.severity:8}", _STYLES.get(message.severity, ""))
    return Text.assemble(
        (time, "dim"), "  ", severity, f"  {kind:10}  ", printable(message.message)
    )
