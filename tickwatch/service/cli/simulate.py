"""`tickwatch simulate`: a local exchange for any Binance client to connect to."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from tickwatch.service.simulator import Simulator

_HISTORY_DAYS = 4
_MADE_UP_DAYS_AHEAD = 2


def simulate(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE...]", help="One-minute candles. Without any, a made-up market."
        ),
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="For REST and websocket; 0 picks a free one.")
    ] = 9443,
    speed: Annotated[float, typer.Option(help="Simulated seconds per second.")] = 1.0,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Where the clock starts, in ISO 8601. Default: 4 days into the data, or halfway.",
        ),
    ] = None,
    faults: Annotated[
        float,
        typer.Option(
            min=0,
            max=86_400,
            metavar="SECONDS",
            help="Inject a random fault this often on average; 0 for none.",
        ),
    ] = 0,
    seed: Annotated[int, typer.Option(min=0, help="For the made-up market and the faults.")] = 0,
) -> None:
    """Run a local exchange that speaks Binance's websocket and REST protocols."""
    import asyncio
    import time
    from contextlib import suppress

    from tickwatch.service.cli.console import notices
    from tickwatch.service.simulator import Simulator, made_up_market
    from tickwatch.service.ticks import DAY, MINUTE
    from tickwatch.service.times import parse_time

    begin = None if start is None else parse_time(start)
    if files:
        from tickwatch.service.feeds.files import read_candles

        candles = read_candles(files)
        if begin is None:
            first = min(int(part.rows["time"][0]) for part in candles)
            last = max(int(part.rows["time"][-1]) for part in candles)
            begin = min(first + _HISTORY_DAYS * DAY, (first + last) // 2) // MINUTE * MINUTE
    else:
        begin = int(time.time() * 1000) if begin is None else begin
        candles = made_up_market(
            seed=seed,
            end=begin + _MADE_UP_DAYS_AHEAD * DAY,
            days=_HISTORY_DAYS + _MADE_UP_DAYS_AHEAD,
        )
        notices.print("This market is made up.")

    simulator = Simulator(candles, start=begin, speed=speed, port=port)
    with suppress(KeyboardInterrupt):
        asyncio.run(_serve(simulator, fault_interval=faults, seed=seed))


async def _serve(simulator: "Simulator", *, fault_interval: float, seed: int) -> None:
    import asyncio

    from tickwatch.service.cli.console import notices, results
    from tickwatch.service.simulator.binance.chaos import random_faults
    from tickwatch.service.times import iso

    async def inject_faults() -> None:
        async for name in random_faults(simulator.faults, seed=seed, interval=fault_interval):
            notices.print(f"{iso(simulator.clock.now() // 1000 * 1000)} fault: {name}")

    async with simulator, asyncio.TaskGroup() as tasks:
        clock = simulator.clock
        notices.print(
            f"Playing from {iso(clock.now() // 1000 * 1000)} at {clock.speed:g}x. "
            "Stop with Ctrl+C. To point tickwatch at it, set:"
        )
        results.print(f"TICKWATCH_BINANCE_WS_URL={simulator.ws_url}")
        results.print(f"TICKWATCH_BINANCE_REST_URL={simulator.rest_url}")
        results.print(f"TICKWATCH_SYMBOLS={','.join(simulator.faults.symbols)}")
        injector = tasks.create_task(inject_faults()) if fault_interval > 0 else None
        await simulator.finished()
        if injector:
            injector.cancel()
        notices.print("The data has ended and the clock has stopped. REST still serves history.")
        await asyncio.Event().wait()
