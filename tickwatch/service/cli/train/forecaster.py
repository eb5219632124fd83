"""`tickwatch train forecaster`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from tickwatch.service.cli import file_options as reading
from tickwatch.service.cli.train import shared
from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files.options import DEFAULT_MAX_UNPACKED_MB, ReadOptions

Likelihood = Literal["poisson", "normal", "student", "laplace", "mixture", "hmm", "skewed"]


def forecaster(
    files: Annotated[list[Path], typer.Argument(help="Candles, or tables of values.")],
    out: shared.OutOption = None,
    data_dir: shared.DataDirOption = None,
    likelihood: Annotated[
        Likelihood | None, typer.Option(help="Default: skewed for candles, mixture for tables.")
    ] = None,
    horizon: Annotated[
        int | None, typer.Option(min=1, max=60, help="K. Default: 60 for candles, 24 for tables.")
    ] = None,
    window: Annotated[
        int | None, typer.Option(min=8, max=1024, help="L. Default: 128 and 96.")
    ] = None,
    hidden: Annotated[int, typer.Option(min=2, max=256, help="The LSTM's width.")] = 32,
    beta: Annotated[float, typer.Option(min=0, max=1e3, help="The bottleneck's weight.")] = 1.0,
    reconstruct: Annotated[
        bool,
        typer.Option(
            "--reconstruct", help="Train the reconstruction mode, for `evaluate --model`."
        ),
    ] = False,
    series: shared.SeriesOption = None,
    epochs: shared.EpochsOption = 15,
    seed: shared.SeedOption = 0,
    symbol: reading.SymbolOption = None,
    time_column: reading.TimeColumnOption = None,
    value_columns: reading.ValueColumnsOption = None,
    key_columns: reading.KeyColumnsOption = None,
    columns: reading.ColumnsOption = None,
    sheet: reading.SheetOption = None,
    timezone: reading.TimezoneOption = None,
    date_order: reading.DateOrderOption = None,
    decimal_mark: reading.DecimalMarkOption = None,
    encoding: reading.EncodingOption = None,
    max_unpacked_mb: reading.MaxUnpackedOption = DEFAULT_MAX_UNPACKED_MB,
) -> None:
    """Train the encoder-decoder LSTM, on candles or on a table's values."""
    shared.require_pytorch()
    from tickwatch.service.evaluation.inputs import one_interval, read_series
    from tickwatch.service.schema.times import duration
    from tickwatch.training.fitting import Schedule
    from tickwatch.training.lstm import train
    from tickwatch.training.lstm.reconstruction import train_reconstruction

    options = ReadOptions(
        symbol=symbol,
        time_column=time_column,
        value_columns=tuple(value_columns or ()),
        key_columns=tuple(key_columns or ()),
        columns=reading.column_roles(columns),
        sheet=sheet,
        timezone=timezone,
        date_order=date_order,
        decimal_mark=decimal_mark,
        encoding=encoding,
        max_unpacked_mb=max_unpacked_mb,
        announce=reading.announce,
    )
    coins, tables = read_series(files, options)
    if coins and reconstruct:
        raise InputError("--reconstruct needs a table of values; --value picks a candle's column")
    interval = one_interval(coins, tables)
    usual = train.CANDLE_DESIGN if coins else train.VALUE_DESIGN
    recipe = train.Recipe(
        design=replace(
            usual,
            likelihood=likelihood or usual.likelihood,
            horizon=horizon or usual.horizon,
            window=window or usual.window,
            hidden=hidden,
            beta=beta,
        ),
        schedule=Schedule(epochs=epochs, learning_rate=8e-3, weight_decay=0.01),
        seed=seed,
        # A model of candles suits any symbol; one of values, only series like its own.
        series=tuple(series or tables),
    )
    name = f"candles-{duration(interval)}" if coins else next(iter(tables))
    if reconstruct:  # The service has no use for it.
        out, name = out or Path(), f"reconstruction-{name}"
    path = shared.model_path(out, data_dir, name)
    with shared.training("Training the LSTM") as show:
        if coins:
            trained = train.train_candles(
                [(c.symbol, c.rows) for c in coins], interval, recipe, show
            )
        else:
            values = [(name, rows["time"], rows["value"]) for name, rows in tables.items()]
            fit = train_reconstruction if reconstruct else train.train_values
            trained = fit(values, interval, recipe, show)
        card = trained.save(path)
    shared.report(path, card)
