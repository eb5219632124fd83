"""`tickwatch serve`: the service on live feeds."""

from enum import StrEnum
from typing import Annotated

import typer

from tickwatch.service.cli import service_options as flags


class Role(StrEnum):
    INGEST = "ingest"
    SCORE = "score"
    API = "api"
    NOTIFY = "notify"


def serve(
    symbols: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Such as BTCUSDT,ETHUSDT, or none. Default: top:20."),
    ] = None,
    chains: Annotated[
        str | None, typer.Option(metavar="LIST", help="Or none. Default: bitcoin,ethereum.")
    ] = None,
    role: Annotated[
        list[Role] | None, typer.Option(help="Run only this part. Repeat for more.")
    ] = None,
    host: flags.HostOption = None,
    port: flags.PortOption = None,
    redis_url: Annotated[
        str | None, typer.Option(metavar="URL", help="Default: an embedded server.")
    ] = None,
    data_dir: flags.DataDirOption = None,
    models_dir: flags.ModelsDirOption = None,
    forecaster: flags.ForecasterOption = None,
    method: flags.MethodOption = None,
    config: flags.ConfigOption = None,
) -> None:
    """Follow the live feeds, and serve alerts and forecasts."""
    from tickwatch.service.settings import load_settings

    settings = load_settings(
        config,
        symbols=symbols,
        chains=chains,
        host=host,
        port=port,
        redis_url=redis_url,
        data_dir=data_dir,
        models_dir=models_dir,
        forecaster=forecaster and forecaster.value,
        method=method and method.value,
    )
    from tickwatch.service.runtime.logs import start_logging
    from tickwatch.service.runtime.service import Service, run_until_signalled

    start_logging(settings.log_format, settings.log_level)

    async def main() -> None:
        async with Service(settings, only=[part.value for part in role or ()]) as service:
            await service.run()

    run_until_signalled(main())
