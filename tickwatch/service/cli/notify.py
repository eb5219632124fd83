"""`tickwatch notify test`."""

import typer

from tickwatch.service.cli.service_options import ConfigOption
from tickwatch.service.schema.errors import InputError

app = typer.Typer(no_args_is_help=True, help="Work with the notification targets.")


@app.command("test")
def try_targets(config: ConfigOption = None) -> None:
    """Send a test message to each target. Exits with 1 if any fails."""
    import asyncio
    import time

    from tickwatch.service.cli.console import results
    from tickwatch.service.notify.channels import DeliveryError, channel_for
    from tickwatch.service.notify.notice import Notice
    from tickwatch.service.schema.times import iso
    from tickwatch.service.settings import load_settings

    settings = load_settings(config)
    if not settings.notify:
        raise InputError("there are no targets: set TICKWATCH_NOTIFY, or [[notify]] in --config")
    channels = [channel_for(target, settings) for target in settings.notify]
    now = iso(int(time.time() * 1000))
    notice = Notice.about_service("test", now, now, "info", "tickwatch", "This target works.")

    async def send_all() -> list[BaseException | None]:
        return await asyncio.gather(*(c.send(notice) for c in channels), return_exceptions=True)

    errors = asyncio.run(send_all())
    for target, error in zip(settings.notify, errors, strict=True):
        if error and not isinstance(error, DeliveryError):
            raise error
        results.print(f"{target.label}: {f'failed: {error}' if error else 'sent'}")
    raise typer.Exit(int(any(errors)))
