"""The `tickwatch` command: one module per subcommand.

Modules here import heavy libraries inside their functions, so that `--help` is quick.
"""

import sys
from typing import Annotated

import typer

from tickwatch import __version__
from tickwatch.service.cli import notify, rules, silences, train, watchlist
from tickwatch.service.cli.alerts import alerts
from tickwatch.service.cli.demo import demo
from tickwatch.service.cli.doctor import doctor
from tickwatch.service.cli.download import download
from tickwatch.service.cli.evaluate import evaluate
from tickwatch.service.cli.forecast import forecast
from tickwatch.service.cli.replay import replay
from tickwatch.service.cli.serve import serve
from tickwatch.service.cli.simulate import simulate
from tickwatch.service.cli.watch import watch
from tickwatch.service.schema.errors import TickwatchError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(serve)
app.command()(demo)
app.command()(doctor)
app.command()(watch)
app.command()(forecast)
app.command()(alerts)
app.command()(replay)
app.command()(evaluate)
app.command()(simulate)
app.command()(download)
app.add_typer(rules.app, name="rules")
app.add_typer(silences.app, name="silences")
app.add_typer(watchlist.app, name="watchlist")
app.add_typer(train.app, name="train")
app.add_typer(notify.app, name="notify")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"tickwatch {__version__}")
        raise typer.Exit


@app.callback()
def _describe(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Calibrated anomaly alerts and forecasts for crypto markets."""


def main() -> None:
    try:
        app(prog_name="tickwatch")
    except TickwatchError as error:
        print(f"tickwatch: {error}", file=sys.stderr)
        sys.exit(2)
