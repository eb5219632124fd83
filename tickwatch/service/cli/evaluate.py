"""`tickwatch evaluate`: walk-forward quality of models beside the baseline."""

import importlib.util
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tickwatch.service.cli import file_options as reading
from tickwatch.service.cli.service_options import ConfigOption, ModelsDirOption
from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files.options import DEFAULT_MAX_UNPACKED_MB, ReadOptions

if TYPE_CHECKING:
    from tickwatch.detectors.lstm import Reconstructor
    from tickwatch.service.engine.models import Model
    from tickwatch.service.evaluation.results import Results


def evaluate(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Candles or tables.")],
    model: Annotated[
        list[Path] | None,
        typer.Option(metavar="ONNX", help="Repeat for more. Default: all that the service has."),
    ] = None,
    horizon: Annotated[
        list[int] | None,
        typer.Option(min=1, max=60, help="Default: 1, 15 and 60; for tables 1, 6 and 24."),
    ] = None,
    origins: Annotated[int, typer.Option(min=1, help="Forecasts to judge, per series.")] = 1000,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Earlier rows only warm up.")
    ] = None,
    credible: Annotated[
        float, typer.Option(min=0.5, max=0.999999, help="A reconstruction model's interval.")
    ] = 0.99,
    json: Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")] = False,
    plots: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write a picture for each series.")
    ] = None,
    models_dir: ModelsDirOption = None,
    config: ConfigOption = None,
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
    """Judge models on files, walking forward, beside the baseline."""
    from tickwatch.detectors.afca import MIN_COINS, Afca
    from tickwatch.service.cli import console
    from tickwatch.service.evaluation import forecasts
    from tickwatch.service.evaluation.afca import evaluate_afca
    from tickwatch.service.evaluation.hindsight import look_back
    from tickwatch.service.evaluation.inputs import read_series
    from tickwatch.service.evaluation.results import Results
    from tickwatch.service.schema.times import parse_time
    from tickwatch.service.settings import load_settings

    if plots and not importlib.util.find_spec("matplotlib"):
        raise InputError("--plots needs Matplotlib: pip install matplotlib")
    console.announce_compiling()
    first = None if start is None else parse_time(start)
    models, reconstructors = _load(
        model, load_settings(config, models_dir=models_dir).models_folder
    )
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
    results = Results()
    subjects = [forecasts.coin_subject(coin, coins) for coin in coins]
    subjects += [forecasts.table_subject(*table, timezone) for table in tables.items()]
    horizons = sorted(set(horizon or ((1, 15, 60) if coins else (1, 6, 24))))
    if model and all(isinstance(each.network, Afca) for each in models):
        subjects = []
    with console.progress_bar() as bar:
        advance = partial(bar.advance, bar.add_task("Evaluating", total=len(subjects)))
        for subject in subjects:
            results.forecasts += forecasts.evaluate(
                subject, models, horizons, origins=origins, start=first, advance=advance
            )
    for each in models:
        basket = [coin for coin in coins if coin.interval == each.network.card.interval]
        if isinstance(each.network, Afca) and len(basket) >= MIN_COINS:
            results.afca[each.name] = evaluate_afca(each.network, basket, start=first)
    results.reconstructions = [
        look_back(*named, *table, credible) for named in reconstructors for table in tables.items()
    ]
    _check_judged(results, model or [])
    if plots:
        _plot(results, plots)
    for part in [results.as_json()] if json else results.as_text():
        console.results.print(part)


def _load(
    paths: list[Path] | None, folder: Path
) -> tuple[list["Model"], list[tuple[str, "Reconstructor"]]]:
    from tickwatch.detectors.lstm import Reconstructor
    from tickwatch.detectors.models import ModelError, read_card
    from tickwatch.service.model_folder import ModelFolder, load_model

    if not paths:
        return ModelFolder(folder).models.all, []
    try:
        backward = [path for path in paths if read_card(path).kind == "reconstruction"]
        forward = [load_model(path) for path in paths if path not in backward]
        return forward, [(path.stem, Reconstructor(path)) for path in backward]
    except ModelError as error:
        raise InputError(str(error)) from None


def _check_judged(results: "Results", paths: list[Path]) -> None:
    judged = {each.model for each in results.forecasts} | results.afca.keys()
    judged |= {each.model for each in results.reconstructions}
    if not judged and not paths:
        raise InputError("the series are too short: none has finished warming up")
    for path in paths:
        if path.stem not in judged:
            raise InputError(
                f"{path.name} fits none of these series: they are too short, or its card has "
                "another kind, interval or series"
            )


def _plot(results: "Results", folder: Path) -> None:
    from tickwatch.service.evaluation.plots import plot_forecasts, plot_hindsight

    try:
        folder.mkdir(parents=True, exist_ok=True)
        plot_forecasts(folder, results.forecasts)
        for found in results.reconstructions:
            plot_hindsight(folder, found)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
