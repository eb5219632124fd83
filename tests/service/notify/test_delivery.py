import pytest

from tests.processes import command, free_port
from tests.service.notify.receiver import SECRET
from tests.service.running import MARKUP, eventful_market, running, simulator_of, until_heartbeat


def hook(url, **filters):
    return {"url": url, "secret": SECRET, "feeds": False, **filters}


async def test_no_incident_is_lost_to_an_outage_and_a_restart(tmp_path, receiver, spiky):
    notify = [hook(receiver.url)]
    async with running(tmp_path, notify=notify) as service:
        await service.push("load", spiky[:1300])
        await receiver.until(receiver.webhooks)
        receiver.status = 503
        await service.push("load", spiky[1300:2100], first=1300)
        await receiver.until(lambda: receiver.refused >= 2)
    async with running(tmp_path, notify=notify) as service:
        await service.push("load", spiky[2100:], first=2100)
        receiver.status = 200
        async with service.subscribe("after=0&type=incident&severity=warning") as socket:
            expected = await until_heartbeat(socket)
        await receiver.until(lambda: len(receiver.webhooks()) >= len(expected))
    assert [body["data"] for body in receiver.webhooks()] == expected
    assert len(receiver.webhooks("incident.resolved")) >= 8


async def test_each_target_has_its_filters_and_a_dead_one_delays_none(tmp_path, receiver, spiky):
    notify = [
        hook(f"http://127.0.0.1:{free_port()}/dead"),
        hook(receiver.url, send="alerts", direction="down", series="custom:b:*"),
    ]
    async with running(tmp_path, notify=notify) as service:
        for name in "ab":
            await service.push(name, spiky)
        expected = await service.alerts(series="custom:b:*", direction="down", severity="warning")
        await receiver.until(lambda: len(receiver.webhooks()) >= len(expected))
    assert expected
    assert [body["data"] for body in receiver.webhooks()] == expected


async def test_the_warm_up_notifies_no_one_and_silence_does(tmp_path, receiver):
    notify = [hook(receiver.url, feeds=True, send="alerts", severity="info")]

    def about_the_feed(kind):
        # On a busy machine, scoring too can be silent for half a second.
        return [body for body in receiver.webhooks(kind) if body["data"]["feed"] == "binance"]

    async with (
        simulator_of(eventful_market(), speed=600) as simulator,
        running(tmp_path, simulator, notify=notify, silent_after_seconds=0.5) as service,
    ):
        await service.warm()
        assert await service.alerts()
        await receiver.until(lambda: about_the_feed("feed.silent"))
        assert not receiver.webhooks("alert")
        simulator.clock.resume()
        assert await receiver.until(lambda: about_the_feed("feed.recovered"))


async def test_a_name_stays_text_in_chat(tmp_path, receiver, spiky):
    async with running(tmp_path, notify=[f"json://{receiver.address}"]) as service:
        await service.push(MARKUP, spiky[:1100])
        message = (await receiver.until(receiver.bodies))[0]["message"]
    assert "@everyone" not in message
    assert MARKUP in message.replace("\N{ZERO WIDTH SPACE}", "")


def test_notify_test_tries_each_target_and_shows_no_url(receiver):
    dead = f"http://127.0.0.1:{free_port()}/token-in-path"
    done = command("notify", "test", notify=f"{receiver.url},{dead}", webhook_secret=SECRET)
    assert done.returncode == 1
    assert [line.split(": ")[1] for line in done.stdout.splitlines()] == ["sent", "failed"]
    assert "token-in-path" not in done.stdout + done.stderr
    assert len(receiver.webhooks("test")) == 1


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "no targets"),
        ({"notify": "http://127.0.0.1:1/"}, "needs a `secret`"),
        ({"notify": "http://127.0.0.1:1/", "webhook_secret": "short"}, "24 or more bytes"),
        ({"notify": "nonsense://x"}, "Apprise"),
        ({"notify": "[{"}, "notify"),
    ],
)
def test_a_bad_target_is_named(settings, cause):
    done = command("notify", "test", **settings)
    assert done.returncode == 2
    assert cause.lower() in done.stderr.lower()
