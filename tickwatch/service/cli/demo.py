"""`tickwatch demo`: the service on the simulator, offline."""

from pathlib import Path
from typing import Annotated

import typer

from tickwatch.service.cli import file_options as reading
from tickwatch.service.cli import service_options as flags
from tickwatch.service.feeds.files.options import DEFAULT_MAX_UNPACKED_MB, ReadOptions

_MADE_UP_HISTORY_DAYS, _MADE_UP_DAYS_AHEAD = 3, 7


def demo(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE...]", help="One-minute candles. Without any, a made-up market."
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
    symbol: reading.SymbolOption = None,
    time_column: reading.TimeColumnOption = None,
    date_order: reading.DateOrderOption = None,
    decimal_mark: reading.DecimalMarkOption = None,
    encoding: reading.EncodingOption = None,
    max_unpacked_mb: reading.MaxUnpackedOption = DEFAULT_MAX_UNPACKED_MB,
) -> None:
    """Run the service offline, on files or a made-up market. It stores nothing for good."""
    import time
    from tempfile import TemporaryDirectory

    from tickwatch.service.feeds.files import read_candles
    from tickwatch.service.runtime.demo import run_demo, shortly_before_wildest_hour
    from tickwatch.service.runtime.logs import start_logging
    from tickwatch.service.runtime.service import run_until_signalled
    from tickwatch.service.settings import load_settings
    from tickwatch.service.simulator import Simulator, made_up_market
    from tickwatch.service.ticks import DAY, MINUTE
    from tickwatch.service.times import parse_time

    settings = load_settings(
        config,
        host=host,
        port=port,
        models_dir=models_dir,
        forecaster=forecaster and forecaster.value,
    )
    start_logging(settings.log_format, settings.log_level)
    begin = None if start is None else parse_time(start)
    if files:
        options = ReadOptions(
            symbol=symbol,
            time_column=time_column,
            date_order=date_order,
            decimal_mark=decimal_mark,
            encoding=encoding,
            max_unpacked_mb=max_unpacked_mb,
        )
        candles = read_candles(files, options)
        begin = shortly_before_wildest_hour(candles) if begin is None else begin
        label = "Simulated: recorded candles are being played back."
    else:
        begin = int(time.time() * 1000) // MINUTE * MINUTE if begin is None else begin
        days = _MADE_UP_HISTORY_DAYS + _MADE_UP_DAYS_AHEAD
        candles = made_up_market(seed=seed, end=begin + _MADE_UP_DAYS_AHEAD * DAY, days=days)
        label = "Simulated: this market is made up."

    simulator = Simulator(candles, start=begin, speed=speed, paused=True)
    with TemporaryDirectory(prefix="tickwatch-demo-") as scratch:
        # Simulated data must never reach the real store, or the people who are on call.
        apart = {"data_dir": Path(scratch), "redis_url": None, "models_dir": settings.models_folder}
        run_until_signalled(run_demo(settings.model_copy(update=apart), simulator, candles, label))
