import asyncio
import logging
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest

from tests.processes import free_port
from tests.service.notify.receiver import SECRET
from tests.service.notify.test_routing import alert
from tickwatch.service.notify.channels import recipients_of
from tickwatch.service.notify.failures import DeliveryError, Failure
from tickwatch.service.notify.notice import Notice
from tickwatch.service.notify.retry import try_once
from tickwatch.service.schema.target import Target
from tickwatch.service.settings import Settings

# Its text looks like a cause, and must not be taken for one.
NOTICE = Notice.of(alert("error=404"))


async def errors_of(url):
    recipients = recipients_of(Target(url=url), Settings(webhook_secret=SECRET))
    return [await try_once(recipient, NOTICE) for recipient in recipients]


@pytest.mark.parametrize("scheme", ["http", "json"])
async def test_a_channel_says_whether_its_error_can_pass(receiver, caplog, scheme):
    caplog.set_level(logging.DEBUG)
    path = "/hook/secretword?key=secretword"
    for receiver.status, failure in [
        (400, Failure.REFUSED),
        (410, Failure.GONE),
        (429, Failure.UNAVAILABLE),
        (500, Failure.UNCLEAR),
        (503, Failure.UNAVAILABLE),
    ]:
        (error,) = await errors_of(f"{scheme}://{receiver.address}{path}")
        assert (error.failure, str(error)) == (failure, f"HTTP {receiver.status}")
    (error,) = await errors_of(f"{scheme}://127.0.0.1:{free_port()}{path}")
    assert error.failure is Failure.UNAVAILABLE
    assert "secretword" not in caplog.text + str(error)


async def test_a_pause_in_a_chat_services_reply_is_read(receiver):
    receiver.answer = lambda _: (429, {}, b'{"ok":false,"parameters":{"retry_after":17}}')
    assert (await errors_of(f"json://{receiver.address}"))[0].retry_after == 17


async def test_each_mailbox_has_its_own_result():
    async def smtp(reader, writer):
        writer.write(b"220 hello\r\n")
        async for line in reader:
            if line.upper().startswith(b"DATA"):
                writer.write(b"354 go on\r\n")
                await reader.readuntil(b"\r\n.\r\n")
            code = 550 if b"<unknown@" in line else 452 if b"<full@" in line else 250
            writer.write(b"%d so\r\n" % code)
        writer.close()

    async with await asyncio.start_server(smtp, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        to = "full@example.com,good@example.com,unknown@example.com"
        errors = await errors_of(f"mailto://127.0.0.1:{port}?from=me@example.com&to={to}")
    assert [e and e.failure for e in errors] == [Failure.UNAVAILABLE, None, Failure.REFUSED]


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("120", 120), ("", 0), ("soon", 0), ("-5", 0), ("nan", 0), ("9" * 400, 86_400)],
)
def test_retry_after(header, seconds):
    assert DeliveryError.from_status(429, header).retry_after == seconds


def test_retry_after_as_a_date():
    date = format_datetime(datetime.now(UTC) + timedelta(hours=5), usegmt=True)
    assert round(DeliveryError.from_status(503, date).retry_after / 3600) == 5
