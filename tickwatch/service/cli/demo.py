"""`tickwatch demo`: the service on the simulator, offline."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from tickwatch.service.cli import file_options as reading
from tickwatch.service.cli import service_options as flags
from tickwatch.service.cli.simulate import HoursOption, VenuesOption, venue_names
from tickwatch.service.sources.files.options import DEFAULT_MAX_UNPACKED_MB, ReadOptions

_COINS_ON_EVERY_VENUE = 2


def demo(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE...]", help="One-minute candles or blocks. Default: made-up ones."
        ),
    ] = None,
    speed: Annotated[float, typer.Option(help="Simulated seconds per second.")] = 60.0,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Default: shortly before the files' wildest hour."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="For the made-up market.")] = 0,
    host: flags.HostOption = None,
    port: flags.PortOption = None,
    models_dir: flags.ModelsDirOption = None,
    forecaster: flags.ForecasterOption = None,
    config: flags.ConfigOption = None,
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
    """Run the service offline, on files or a made-up market. It stores nothing for good."""
    from tickwatch.service.runtime.demo import run_demo
    from tickwatch.service.runtime.logs import start_logging
    from tickwatch.service.runtime.service import run_until_signalled
    from tickwatch.service.schema.times import parse_time
    from tickwatch.service.settings import load_settings
    from tickwatch.service.simulator.programme import plan

    settings = load_settings(
        config,
        host=host,
        port=port,
        models_dir=models_dir,
        forecaster=forecaster and forecaster.value,
    )
    if not files and "forecaster" not in settings.model_fields_set:
        # A made-up market lacks the patterns that the LSTM learned, so `auto` would never show it.
        settings = settings.model_copy(update={"forecaster": "lstm"})
    start_logging(settings.log_format, settings.log_level)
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
        announce=logging.getLogger(__name__).info,
    )
    programme = plan(files or (), options, start=begin, seed=seed, hours=hours or (), eventful=True)
    if venues is not None:
        programme = programme.also_on(venue_names(venues), seed)
    elif not files:
        programme = programme.also_on(venue_names("all"), seed, _COINS_ON_EVERY_VENUE)
    run_until_signalled(run_demo(settings, programme, speed))
