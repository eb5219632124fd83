"""`tickwatch alerts`: a running service's latest alerts."""

from typing import Annotated, Literal

import typer

from tickwatch.service.cli import remote


def alerts(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SERIES]...", help="Such as btc. * is a wildcard. Default: all."),
    ] = None,
    series: Annotated[list[str] | None, typer.Option(hidden=True)] = None,  # As `watch` has it.
    severity: Annotated[
        Literal["info", "warning", "critical"], typer.Option(help="The least severity.")
    ] = "info",
    kind: Annotated[list[str] | None, typer.Option(help="Such as rule. Repeat for more.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=10_000, help="How many.")] = 20,
    json: remote.JsonOption = False,
    url: remote.UrlOption = remote.LOCAL,
    api_key: remote.KeyOption = None,
) -> None:
    """Show a running service's latest alerts, oldest first."""
    patterns = [*(names or ()), *(series or ())]
    with remote.connected(url, api_key) as client:
        found = client.latest_alerts(limit, series=patterns, severity=severity, kinds=kind or ())
    if json:
        remote.print_json(found)
        return
    rows = (
        (remote.minute(a.time), a.severity, a.kind, "(silenced) " * a.silenced + a.message)
        for a in found
    )
    remote.print_table(("UTC", "Severity", "Kind", "Message"), rows, "No alerts.")
