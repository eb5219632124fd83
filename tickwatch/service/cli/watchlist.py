"""`tickwatch watchlist`: list, add and remove the symbols that a running service follows."""

from typing import Annotated

import typer

from tickwatch.service.cli import remote

app = typer.Typer(no_args_is_help=True, help="Change the symbols followed, without a restart.")

Symbols = Annotated[list[str], typer.Argument(help="Such as sol, SOLUSDT or okx:SOL-USDT.")]


@app.command("list")
def list_symbols(
    json: remote.JsonOption = False,
    url: remote.UrlOption = remote.LOCAL,
    api_key: remote.KeyOption = None,
) -> None:
    """Show the symbols followed, and those removed."""
    with remote.connected(url, api_key) as client:
        watchlist = client.watchlist()
    if json:
        remote.print_json(watchlist)
        return
    rows = [(item.id, item.status, item.origin) for item in watchlist.items]
    rows += [(owner, "removed", "") for owner in watchlist.removed]
    remote.print_table(("Symbol", "Status", "Origin"), rows, "No symbols.")


@app.command()
def add(
    symbols: Symbols, url: remote.UrlOption = remote.LOCAL, api_key: remote.KeyOption = None
) -> None:
    """Follow more symbols. Each warms up from its history first."""
    with remote.connected(url, api_key) as client:
        for item in map(client.watch, symbols):
            print(f"Added {item.id}: {item.status}.")


@app.command()
def remove(
    symbols: Symbols, url: remote.UrlOption = remote.LOCAL, api_key: remote.KeyOption = None
) -> None:
    """Stop following symbols, even if the settings select them."""
    with remote.connected(url, api_key) as client:
        for symbol in symbols:
            client.unwatch(symbol)
            print(f"Removed {symbol}.")
