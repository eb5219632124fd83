"""`tickwatch rules`: list, add and remove a running service's rules."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tickwatch.service.cli import remote

if TYPE_CHECKING:
    from tickwatch.client import Rule

app = typer.Typer(no_args_is_help=True, help="Be told when a series passes a level, or moves fast.")


def _share(text: str) -> float:
    return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)


@app.command("list")
def list_rules(
    series: Annotated[list[str] | None, typer.Argument(help="Default: all.")] = None,
    json: remote.JsonOption = False,
    url: remote.UrlOption = remote.LOCAL,
    api_key: remote.KeyOption = None,
) -> None:
    """Show the rules, and the chance that each fires within a day."""
    with remote.connected(url, api_key) as client:
        rules = client.rules(*series or ())
    if json:
        remote.print_json(rules)
        return
    titles = "Id", "Rule", "Severity", "State", "Last fired (UTC)", "In a day", "Note"
    remote.print_table(titles, map(_row, rules), "No rules.")


@app.command()
def add(
    series: Annotated[str, typer.Argument(help="Such as btc, or custom:load:value.")],
    above: Annotated[float | None, typer.Option(metavar="LEVEL")] = None,
    below: Annotated[float | None, typer.Option(metavar="LEVEL")] = None,
    change: Annotated[
        float | None, typer.Option(parser=_share, metavar="SHARE", help="Such as -5% or -0.05.")
    ] = None,
    within: Annotated[str | None, typer.Option(metavar="SPAN", help="Such as 30m or 1h.")] = None,
    severity: Annotated[Literal["info", "warning", "critical"], typer.Option()] = "warning",
    note: remote.NoteOption = "",
    json: remote.JsonOption = False,
    url: remote.UrlOption = remote.LOCAL,
    api_key: remote.KeyOption = None,
) -> None:
    """Make a rule, and show how often it would have fired."""
    with remote.connected(url, api_key) as client:
        rule = client.add_rule(
            series,
            above=above,
            below=below,
            change=change,
            within=within,
            severity=severity,
            note=note,
        )
    if json:
        remote.print_json(rule)
        return
    print(f"Rule {rule.id}: {remote.printable(rule.description)}.")
    if (past := rule.history) and past.since:
        times = f"{past.fired:,} time{'s' * (past.fired != 1)}"
        print(f"It would have fired {times} since {remote.minute(past.since)} UTC.")
    if rule.chance is not None:
        print(f"Its chance of firing within a day is {_percent(rule.chance)}.")


@app.command()
def remove(id: str, url: remote.UrlOption = remote.LOCAL, api_key: remote.KeyOption = None) -> None:
    """Remove a rule."""
    with remote.connected(url, api_key) as client:
        client.remove_rule(id)
    print(f"Removed rule {id}.")


def _row(rule: "Rule") -> tuple[str, ...]:
    state, fired = "armed" if rule.armed else "fired", remote.minute(rule.last_fired)
    chance = "" if rule.chance is None else _percent(rule.chance)
    return rule.id, rule.description, rule.severity, state, fired, chance, rule.note


def _percent(chance: float) -> str:
    return "<0.1%" if chance < 0.001 else f"{chance:.1%}"
