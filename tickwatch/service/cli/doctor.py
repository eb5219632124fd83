"""`tickwatch doctor`: find what would keep the service from working."""

from typing import Annotated

import typer

from tickwatch.service.cli import remote
from tickwatch.service.cli.service_options import ConfigOption


def doctor(
    config: ConfigOption = None,
    send: Annotated[bool, typer.Option("--send", help="Send each target a test message.")] = False,
    timeout: Annotated[float, typer.Option(min=0.1, help="Seconds for each endpoint.")] = 20,
    json: remote.JsonOption = False,
) -> None:
    """Check the settings, Redis, feeds, clock and targets. Exits with 1 if any has an error."""
    import asyncio
    import logging

    from tickwatch.service.runtime.doctor import Check, Doctor
    from tickwatch.service.schema.errors import InputError
    from tickwatch.service.settings import load_settings, unknown_variables

    logging.getLogger("tickwatch").addHandler(logging.NullHandler())  # The checks say it all.
    try:
        checks = asyncio.run(Doctor(load_settings(config), seconds=timeout, send=send).run())
    except InputError as error:
        checks = [Check("settings", "warning", text) for text in unknown_variables()]
        checks.append(Check("settings", "error", str(error)))
    if json:
        remote.print_json(checks)
    else:
        rows = ((check.result, check.subject, check.text) for check in checks)
        remote.print_table(("Result", "Check", ""), rows, "")
    raise typer.Exit(int(any(check.result == "error" for check in checks)))
