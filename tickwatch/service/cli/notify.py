"""`tickwatch notify test`."""

from collections.abc import Sequence

import typer

from tickwatch.service.cli.service_options import ConfigOption
from tickwatch.service.schema.errors import InputError

app = typer.Typer(no_args_is_help=True, help="Work with the notification targets.")


@app.command("test")
def try_targets(config: ConfigOption = None) -> None:
    """Send a test message to each recipient of each target. Exits with 1 if any fails."""
    import asyncio
    import time

    from tickwatch.service.cli.console import results
    from tickwatch.service.notify.channels import recipients_of
    from tickwatch.service.notify.notice import Notice
    from tickwatch.service.notify.retry import try_once
    from tickwatch.service.schema.times import iso
    from tickwatch.service.settings import load_settings

    settings = load_settings(config)
    if not settings.notify:
        raise InputError("there are no targets: set TICKWATCH_NOTIFY, or [[notify]] in --config")
    recipients = [each for target in settings.notify for each in recipients_of(target, settings)]
    now = iso(int(time.time() * 1000))
    notice = Notice.about_service("test", now, now, "info", "tickwatch", "This target works.")

    async def send_all() -> Sequence[Exception | None]:
        return await asyncio.gather(*(try_once(recipient, notice) for recipient in recipients))

    errors = asyncio.run(send_all())
    for recipient, error in zip(recipients, errors, strict=True):
        results.print(f"{recipient.label}: {f'failed: {error}' if error else 'sent'}")
    raise typer.Exit(int(any(errors)))
