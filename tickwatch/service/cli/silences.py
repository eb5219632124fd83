"""`tickwatch silences`: list, add and remove a running service's silences."""

from typing import TYPE_CHECKING, Annotated

import typer

from tickwatch.service.cli import remote

if TYPE_CHECKING:
    from tickwatch.client import Silence

app = typer.Typer(no_args_is_help=True, help="Keep some alerts from the targets for a time.")


@app.command("list")
def list_silences(
    json: remote.JsonOption = False,
    url: remote.UrlOption = remote.LOCAL,
    api_key: remote.KeyOption = None,
) -> None:
    """Show the silences in force."""
    with remote.connected(url, api_key) as client:
        silences = client.silences()
    if json:
        remote.print_json(silences)
        return
    rows = ((each.id, _covered(each), remote.minute(each.ends), each.note) for each in silences)
    remote.print_table(("Id", "Covers", "Until (UTC)", "Note"), rows, "No silences.")


@app.command()
def add(
    duration: Annotated[str, typer.Option("--for", metavar="SPAN", help="Such as 2h or 1d.")],
    series: Annotated[
        list[str] | None, typer.Argument(help="Such as doge. * is a wildcard.")
    ] = None,
    incident: Annotated[str | None, typer.Option(metavar="ID")] = None,
    target: Annotated[str | None, typer.Option(metavar="NAME", help="Only this target.")] = None,
    note: remote.NoteOption = "",
    json: remote.JsonOption = False,
    url: remote.UrlOption = remote.LOCAL,
    api_key: remote.KeyOption = None,
) -> None:
    """Silence some series, an incident or a target. Their alerts are still stored."""
    with remote.connected(url, api_key) as client:
        silence = client.add_silence(
            *series or (), duration=duration, incident=incident, target=target, note=note
        )
    if json:
        remote.print_json(silence)
    else:
        covered, until = remote.printable(_covered(silence)), remote.minute(silence.ends)
        print(f"Silence {silence.id}: {covered}, until {until} UTC.")


@app.command()
def remove(id: str, url: remote.UrlOption = remote.LOCAL, api_key: remote.KeyOption = None) -> None:
    """End a silence now."""
    with remote.connected(url, api_key) as client:
        client.remove_silence(id)
    print(f"Ended silence {id}.")


def _covered(silence: "Silence") -> str:
    named = {"incident": silence.incident, "target": silence.target}
    return ", ".join([*silence.series, *(f"{kind} {name}" for kind, name in named.items() if name)])
