"""`tickwatch replay`: score files with the service's own engine."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from tickwatch.service.cli import file_options as reading
from tickwatch.service.cli.service_options import (
    ConfigOption,
    ForecasterOption,
    MethodOption,
    ModelsDirOption,
)
from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files.options import DEFAULT_MAX_UNPACKED_MB, ReadOptions


def replay(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Candles or tables; folders; - for standard input."),
    ],
    scores: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write every score, to .csv or .parquet.")
    ] = None,
    alerts: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write the alerts as JSON lines.")
    ] = None,
    incidents: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write the incidents as JSON lines.")
    ] = None,
    messages: Annotated[
        Path | None,
        typer.Option(
            metavar="OUT", help="Write what a notify target would be sent, as JSON lines."
        ),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="OUT", help="Write charts and incidents as one HTML file."),
    ] = None,
    forecasts: Annotated[
        Path | None, typer.Option(metavar="OUT", help="Write forecasts, to .csv or .parquet.")
    ] = None,
    horizons: Annotated[
        str, typer.Option(metavar="STEPS", help="How far the forecasts go, such as 60,240,1440.")
    ] = "60",
    every: Annotated[int, typer.Option(min=1, max=10**9, help="Bars between forecasts.")] = 60,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Earlier rows only warm up.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Leave out rows from this time on.")
    ] = None,
    forecaster: ForecasterOption = None,
    method: MethodOption = None,
    mask_anomalies: Annotated[
        bool | None,
        typer.Option("--mask-anomalies", help="Keep anomalies out of a table's level and season."),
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
    """Score files as the service would have, and print a summary."""
    from concurrent.futures import ThreadPoolExecutor

    import msgspec

    from tickwatch.service.cli.console import announce_compiling, notices, progress_bar, results
    from tickwatch.service.schema.times import parse_time
    from tickwatch.service.settings import load_settings, unknown_variables
    from tickwatch.service.sources.files import open_files

    settings = load_settings(
        config,
        forecaster=forecaster and forecaster.value,
        method=method and method.value,
        mask_anomalies=mask_anomalies,
        models_dir=models_dir,
    )
    for warning in unknown_variables():
        notices.print(warning)
    first, last = (None if text is None else parse_time(text) for text in (start, end))
    if first is not None and last is not None and first >= last:
        raise InputError("--from must be before --to")
    _check_outputs(
        files, [path for path in (scores, alerts, incidents, messages, report, forecasts) if path]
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
    with ThreadPoolExecutor(1) as reader:
        # The files are read while Numba and the models load.
        opening = reader.submit(open_files, files, options)
        from tickwatch.service.model_folder import ModelFolder
        from tickwatch.service.replay import outputs
        from tickwatch.service.replay.forecasts import Forecasts, forecasts_file, parse_horizons
        from tickwatch.service.replay.messages import DEFAULT_TARGET, messages_file
        from tickwatch.service.replay.player import Observer, play
        from tickwatch.service.replay.report import Report
        from tickwatch.service.replay.rules import ReplayRules
        from tickwatch.service.replay.summary import Summary
        from tickwatch.service.runtime.tuning import tune_process

        announce_compiling()
        models, opened = ModelFolder(settings.models_folder).models, opening.result()

    tune_process()
    summary = Summary()
    charts, rules = Report(summary), ReplayRules(settings.rules, first)
    with ExitStack() as stack:
        observers: list[Observer] = [summary, charts] if report else [summary]
        observers.append(rules)
        if scores:
            observers.append(stack.enter_context(outputs.scores_file(scores)))
        if alerts:
            observers.append(stack.enter_context(outputs.alerts_file(alerts)))
        if messages:
            target = settings.notify[0] if settings.notify else DEFAULT_TARGET
            observers.append(
                stack.enter_context(messages_file(messages, target, settings.public_url))
            )
        batches = opened.batches()
        if forecasts:
            steps = parse_horizons(horizons)
            made = Forecasts(
                replace(settings.engine_options(), timezone=timezone),
                models,
                steps,
                every,
                (first, last),
            )
            batches = stack.enter_context(forecasts_file(forecasts, made, batches))
        incidents_file = incidents and stack.enter_context(outputs.staged(incidents))
        report_file = report and stack.enter_context(outputs.staged(report))
        with progress_bar() as bar:
            task = bar.add_task("Scoring", total=opened.total_rows)
            engines = play(
                batches,
                replace(settings.engine_options(), timezone=timezone),
                models,
                observers,
                start=first,
                end=last,
                rules=rules,
                advance=lambda rows: bar.advance(task, rows),
            )
        if incidents_file:
            incidents_file.write_bytes(msgspec.json.Encoder().encode_lines(summary.incidents))
        if report_file:
            report_file.write_bytes(charts.html(engines, opened.skipped))
    for line in (*summary.lines(engines, opened.skipped), *rules.lines()):
        results.print(line)


def _check_outputs(inputs: list[Path], outputs: list[Path]) -> None:
    taken = {path.resolve() for path in inputs}
    for path in outputs:
        if path.resolve() in taken:
            raise InputError(f"{path} is already an input or an output, and would be overwritten")
        taken.add(path.resolve())
