"""`tickwatch train afca`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from tickwatch.service.cli.file_options import (
    ColumnsOption,
    DateOrderOption,
    DecimalMarkOption,
    EncodingOption,
    MaxUnpackedOption,
    SheetOption,
    TimeColumnOption,
    TimezoneOption,
    announce,
    column_roles,
)
from tickwatch.service.cli.train.shared import (
    DataDirOption,
    EpochsOption,
    OutOption,
    SeedOption,
    model_path,
    report,
    require_pytorch,
    training,
)
from tickwatch.service.sources.files.options import DEFAULT_MAX_UNPACKED_MB, ReadOptions


def afca(
    files: Annotated[
        list[Path], typer.Argument(help="Candle files or folders: five coins or more.")
    ],
    out: OutOption = None,
    data_dir: DataDirOption = None,
    layer: Annotated[
        Literal["linear", "lstm", "af-lstm"], typer.Option(help="The beta network's layers.")
    ] = "af-lstm",
    depth: Annotated[int, typer.Option(min=0, max=3, help="Its hidden layers: CA0 to CA3.")] = 0,
    members: Annotated[
        int, typer.Option(min=1, max=10, help="Networks to average. Each adds to a coin's state.")
    ] = 3,
    l1: Annotated[float, typer.Option(min=0, max=1, help="The L1 penalty on weights.")] = 1.2e-6,
    epochs: EpochsOption = 16,
    seed: SeedOption = 0,
    time_column: TimeColumnOption = None,
    columns: ColumnsOption = None,
    sheet: SheetOption = None,
    timezone: TimezoneOption = None,
    date_order: DateOrderOption = None,
    decimal_mark: DecimalMarkOption = None,
    encoding: EncodingOption = None,
    max_unpacked_mb: MaxUnpackedOption = DEFAULT_MAX_UNPACKED_MB,
) -> None:
    """Train AF-CA, which tells a coin's own move from the market's. It serves any basket."""
    require_pytorch()
    from tickwatch.service.evaluation.afca import basket_interval
    from tickwatch.service.schema.times import duration
    from tickwatch.service.sources.files import read_candles
    from tickwatch.training.afca import Architecture, Settings, train_afca

    options = ReadOptions(
        time_column=time_column,
        columns=column_roles(columns),
        sheet=sheet,
        timezone=timezone,
        date_order=date_order,
        decimal_mark=decimal_mark,
        encoding=encoding,
        max_unpacked_mb=max_unpacked_mb,
        announce=announce,
    )
    coins = read_candles(files, options)
    interval = basket_interval(coins)
    path = model_path(out, data_dir, f"afca-{duration(interval).replace(' ', '-')}")
    settings = Settings(
        architecture=Architecture(layer=layer, depth=depth),
        schedule=replace(Settings().schedule, epochs=epochs),
        members=members,
        l1=l1,
        seed=seed,
    )
    with training("Training AF-CA") as show:
        card = train_afca(
            {coin.symbol: coin.rows for coin in coins}, interval, path, settings, show
        )
    report(path, card)
