"""`tickwatch train drift`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from tickwatch.service.cli import file_options as reading
from tickwatch.service.cli.train import shared
from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files.options import DEFAULT_MAX_UNPACKED_MB, ReadOptions


def drift(
    files: Annotated[list[Path], typer.Argument(help="Two prices: candles, or tables of closes.")],
    target: Annotated[
        str | None, typer.Option(help="The price to forecast. Default: the first file's.")
    ] = None,
    driver: Annotated[
        str | None, typer.Option(help="The price whose lags explain it. Default: the other.")
    ] = None,
    out: shared.OutOption = None,
    data_dir: shared.DataDirOption = None,
    scheme: Annotated[
        Literal["euler", "difference"], typer.Option(help="The paper's is difference.")
    ] = "euler",
    lags: Annotated[
        list[int] | None, typer.Option(min=1, help="An h to try. Default: the paper's six.")
    ] = None,
    sigma: Annotated[
        list[float] | None,
        typer.Option(min=0, max=1, help="A σ to try. Default: the paper's five."),
    ] = None,
    walk_forward: Annotated[
        bool, typer.Option("--walk-forward", help="Also retrain before each of the last 50 bars.")
    ] = False,
    seed: shared.SeedOption = 0,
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
    """Train the drift model, which forecasts one price from another's past returns."""
    shared.require_pytorch()
    import numpy as np

    from tickwatch.service.cli.console import progress_bar, results
    from tickwatch.service.evaluation.inputs import one_interval, read_series
    from tickwatch.training.drift.fit import DriftRecipe
    from tickwatch.training.drift.train import Pair, train_drift

    options = ReadOptions(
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
    prices = {coin.symbol: (coin.rows["time"], coin.rows["close"]) for coin in coins}
    prices |= {name: (rows["time"], rows["value"]) for name, rows in tables.items()}
    if target is None and driver is None and len(files) > 1:
        first_coins, first_tables = read_series(files[:1], options)
        target = [*(coin.symbol for coin in first_coins), *first_tables][0]
    target, driver = _choose(list(prices), target, driver)

    times, closes = prices[target]
    driver_closes = np.full(len(times), np.nan)
    _, ours, theirs = np.intersect1d(times, prices[driver][0], return_indices=True)
    if not len(ours):
        raise InputError(f"{target} and {driver} have no time in common")
    driver_closes[ours] = prices[driver][1][theirs]
    pair = Pair(target, driver, one_interval(coins, tables), times, closes, driver_closes)
    usual = DriftRecipe()
    recipe = DriftRecipe(
        scheme=scheme,
        lags=tuple(lags or usual.lags),
        noises=tuple(sigma or usual.noises),
        seed=seed,
    )
    path = shared.model_path(out, data_dir, f"drift-{target}")
    with shared.plain_errors(), progress_bar() as bar:
        task = bar.add_task(f"Training {target} on {driver}", total=None)
        card = train_drift(
            pair,
            recipe,
            walk_forward=walk_forward,
            on_fit=lambda done, total: bar.update(task, completed=done, total=total),
        ).save(path)
    shared.report(path, card)
    chosen = card.settings
    results.print(
        f"{target} from {driver}: the search chose h={chosen['lags']}, σ={chosen['noise']}."
    )
    if tables:
        results.print("The service uses a drift model only if it was trained on candles.")


def _choose(names: list[str], target: str | None, driver: str | None) -> tuple[str, str]:
    """A name may be given in part, such as ETH."""

    def find(flag: str, wanted: str | None, taken: str | None) -> str:
        found = [n for n in names if n != taken and (wanted or "").casefold() in n.casefold()]
        if wanted in found:
            return str(wanted)
        if len(found) != 1:
            raise InputError(f"{flag} must name one of two or more prices: {', '.join(names[:10])}")
        return found[0]

    if target is None and driver is not None:
        driver = find("--driver", driver, None)
        return find("--target", None, driver), driver
    target = find("--target", target, None)
    return target, find("--driver", driver, target)
