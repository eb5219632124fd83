"""`tickwatch simulate`: a local exchange and local chains for any client to connect to."""

from collections.abc import AsyncIterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tickwatch.service.cli import file_options as reading
from tickwatch.service.schema.sources import VENUES
from tickwatch.service.sources.files.options import DEFAULT_MAX_UNPACKED_MB, ReadOptions

if TYPE_CHECKING:
    from tickwatch.service.simulator import Simulator

HoursOption = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help="Hourly candles from before the minutes. Can be repeated."),
]
VenuesOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME,...", help="List the coins on these venues too: names, all or none."
    ),
]


def venue_names(option: str) -> list[str]:
    names = [name.strip().lower() for name in option.split(",") if name.strip()]
    return [*VENUES] if "all" in names else [name for name in names if name != "none"]


def simulate(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE...]", help="One-minute candles or blocks. Default: made-up ones."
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
    ration: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Each chain refuses requests over N a second."),
    ] = None,
    keep_blocks: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Each chain serves only its newest N blocks."),
    ] = None,
    hours: HoursOption = None,
    venues: VenuesOption = None,
    symbol: reading.SymbolOption = None,
    time_column: reading.TimeColumnOption = None,
    columns: reading.ColumnsOption = None,
    sheet: reading.SheetOption = None,
    timezone: reading.TimezoneOption = None,
    date_order: reading.DateOrderOption = None,
    decimal_mark: reading.DecimalMarkOption = None,
    encoding: reading.EncodingOption = None,
    max_unpacked_mb: reading.MaxUnpackedOption = DEFAULT_MAX_UNPACKED_MB,
) -> None:
    """Run a local exchange and local chains that speak the real protocols."""
    import asyncio
    from contextlib import suppress

    from tickwatch.service.cli.console import notices
    from tickwatch.service.schema.times import parse_time
    from tickwatch.service.simulator import Simulator
    from tickwatch.service.simulator.programme import plan

    begin = None if start is None else parse_time(start)
    options = ReadOptions(
        symbol=symbol,
        time_column=time_column,
        columns=reading.column_roles(columns),
        sheet=sheet,
        timezone=timezone,
        date_order=date_order,
        decimal_mark=decimal_mark,
        encoding=encoding,
        max_unpacked_mb=max_unpacked_mb,
        announce=reading.announce,
    )
    programme = plan(
        files or (), options, start=begin, seed=seed, hours=hours or (), eventful=False
    )
    programme = programme.also_on(venue_names(venues or ""), seed)
    simulator = Simulator(
        programme.candles,
        venues=programme.venues,
        hours=programme.hours,
        blocks=programme.blocks,
        start=programme.start,
        speed=speed,
        port=port,
    )
    for node in simulator.nodes.values():
        node.ration, node.kept_blocks = ration, keep_blocks
    notices.print(programme.label)
    with suppress(KeyboardInterrupt):
        asyncio.run(_serve(simulator, fault_interval=faults, seed=seed))


async def _serve(simulator: "Simulator", *, fault_interval: float, seed: int) -> None:
    import asyncio

    from tickwatch.service.cli.console import notices, results
    from tickwatch.service.schema.times import iso
    from tickwatch.service.simulator.chains.node import random_chain_faults
    from tickwatch.service.simulator.venue.faults import random_faults

    async def tell(source: str, faults: AsyncIterator[str]) -> None:
        async for name in faults:
            notices.print(f"{iso(simulator.clock.now() // 1000 * 1000)} {source} fault: {name}")

    faults = {
        chain: random_chain_faults(node, seed=seed + number, interval=fault_interval)
        for number, (chain, node) in enumerate(simulator.nodes.items())
    }
    for number, (venue, exchange) in enumerate(simulator.exchanges.items()):
        faults[venue] = random_faults(exchange.faults, seed=seed + number, interval=fault_interval)
    async with simulator, asyncio.TaskGroup() as tasks:
        clock = simulator.clock
        notices.print(
            f"Playing from {iso(clock.now() // 1000 * 1000)} at {clock.speed:g}x. "
            "Stop with Ctrl+C. To point tickwatch at it, set:"
        )
        for name, value in simulator.settings.items():
            results.print(f"TICKWATCH_{name.upper()}={value}")
        injectors = [tasks.create_task(tell(*each)) for each in faults.items() if fault_interval]
        await simulator.finished()
        for injector in injectors:
            injector.cancel()
        notices.print("The data has ended and the clock has stopped. History is still served.")
        await asyncio.Event().wait()
