"""The dispatcher alone, on a real Redis whose events the tests write."""

import asyncio
import json
from contextlib import asynccontextmanager

import msgspec
import pytest
from apprise.plugins.telegram import NotifyTelegram

from tests.service.notify.receiver import SECRET
from tests.service.notify.test_routing import TIME, alert
from tests.service.running import eventually, running
from tickwatch.service.metrics import Metrics
from tickwatch.service.notify import retry
from tickwatch.service.notify.channels import recipients_of
from tickwatch.service.notify.dispatcher import dispatch
from tickwatch.service.notify.failures import Failure
from tickwatch.service.notify.notice import Notice
from tickwatch.service.schema.target import Target
from tickwatch.service.settings import Settings
from tickwatch.service.store import notices
from tickwatch.service.store.embedded import EmbeddedServer
from tickwatch.service.store.keys import NOTIFIED
from tickwatch.service.store.store import Store


@pytest.fixture
async def store(tmp_path):
    async with EmbeddedServer(tmp_path) as server:
        opened = await Store.open(server.url)
        yield opened
        await opened.close()


def target_at(url, **fields):
    return Target(url=url, name="desk", send="alerts", **fields)


@asynccontextmanager
async def dispatching(store, url, **fields):
    target, metrics = target_at(url, **fields), Metrics()
    await notices.read_place(store, target.id)
    recipients = recipients_of(target, Settings(webhook_secret=SECRET))
    task = asyncio.create_task(dispatch(store, [(target, recipients)], metrics, 1))
    try:
        yield metrics
    finally:
        task.cancel()
        await asyncio.wait([task])


async def raise_alerts(store, *names):
    stream = store.shards.series[0].key("events")
    return [await store.redis.xadd(stream, {"e": msgspec.json.encode(alert(n))}) for n in names]


def heard(receiver):
    return [body["data"]["id"] for body in receiver.bodies()]


async def refused(store, count):
    async def check():
        found = await notices.read_refusals(store, None, 100)
        return len(found) >= count and [(r.target, r.cause, r.message["id"]) for _, r in found]

    return (await eventually(check, 60))[::-1]


@pytest.mark.parametrize("status", [400, 500])
async def test_a_refused_message_is_kept_and_blocks_no_other(store, receiver, monkeypatch, status):
    monkeypatch.setitem(retry.PATIENCE, Failure.UNCLEAR, 0.1)
    receiver.answer = lambda body: (status if b"poison" in body else 200, {}, b"")
    async with dispatching(store, receiver.url) as metrics:
        await raise_alerts(store, "first", "poison", "last")
        await receiver.until(lambda: "last" in heard(receiver))
    assert heard(receiver) == ["first", "last"]
    assert receiver.refused == (1 if status == 400 else 2)
    assert await refused(store, 1) == [("desk", f"HTTP {status}", "alert_poison")]
    labels = {"target": "desk", "result": "refused"}
    assert metrics.registry.get_sample_value("tickwatch_notifications_total", labels) == 1


async def test_after_410_the_url_is_left_alone_until_it_changes(store, receiver):
    receiver.status = 410
    for count, name in enumerate("ab", 1):
        async with dispatching(store, receiver.url):
            await raise_alerts(store, name)
            await refused(store, count)
            await eventually(lambda: is_up_to_date(store))
    assert receiver.refused == 1
    receiver.status = 200
    async with dispatching(store, f"{receiver.url}/new"):
        await raise_alerts(store, "c")
        assert await receiver.until(lambda: heard(receiver)) == ["c"]


async def is_up_to_date(store):
    end = await notices.last_entry(store, store.shards.series[0].key("events"))
    stored = await store.redis.hgetall(NOTIFIED)
    places = [value for name, value in stored.items() if not name.startswith(b"budget:")]
    return all(end in place.decode() for place in places)


async def test_the_budget_and_its_digest_outlive_a_restart(store, receiver):
    for names in ("abc", "de"):
        async with dispatching(store, receiver.url, budget=4):
            await raise_alerts(store, *names)
            await eventually(lambda: is_up_to_date(store))
    assert heard(receiver) == ["a", "b"]
    async with dispatching(store, receiver.url, budget=4, digest_hours=1e-4):
        await receiver.until(lambda: receiver.bodies()[2:])
        await raise_alerts(store, "f")  # No later event wakes the dispatcher for its digest.
        await receiver.until(lambda: receiver.bodies()[3:])
    digests = [body["data"]["messages"] for body in receiver.bodies()[2:]]
    assert [[held["data"]["id"] for held in each] for each in digests] == [list("cde"), ["f"]]


async def test_retry_after_is_waited_out_even_across_a_restart(store, receiver, monkeypatch):
    pauses, sleep = [], asyncio.sleep

    async def noting(seconds):
        pauses.extend([round(seconds / 3600)] if seconds > 60 else [])
        await sleep(seconds)

    monkeypatch.setattr(asyncio, "sleep", noting)
    receiver.answer = lambda _: (429, {"Retry-After": "7200"}, b"")
    async with dispatching(store, receiver.url):
        await raise_alerts(store, "a")
        await receiver.until(lambda: pauses)
    async with dispatching(store, receiver.url):
        await receiver.until(lambda: pauses[1:])
    assert (pauses, receiver.refused) == ([2, 2], 1)


async def test_bad_telegram_chats_neither_delay_nor_repeat_to_good_ones(
    store, receiver, monkeypatch
):
    monkeypatch.setattr(NotifyTelegram, "notify_url", f"{receiver.url}/bot")
    statuses = {111: 400, 222: 503, 333: 200}
    receiver.answer = lambda body: (statuses[json.loads(body)["chat_id"]], {}, b"{}")
    url = "tgram://123456789:abcdefg_hijklmnop/111/222/333"

    def texts(chat):
        bodies = [body for body in receiver.bodies() if body["chat_id"] == chat]
        return [name for body in bodies for name in ("first", "second") if name in body["text"]]

    async with dispatching(store, url):
        await raise_alerts(store, "first", "second")
        assert {target for target, *_ in await refused(store, 2)} == {"desk#1"}
        await receiver.until(lambda: "second" in texts(333))
        assert texts(222) == []
        statuses[222] = 200
        await eventually(lambda: is_up_to_date(store))
    assert texts(222) == texts(333) == ["first", "second"]


async def test_recipients_start_from_their_targets_stored_place(store):
    target = target_at("json://127.0.0.1").id
    stored = f"{store.id}_s0.5-1 7-0"
    await store.redis.hset(NOTIFIED, mapping={target: stored, f"{target}:dropped": "0 0-0"})
    await notices.open_places(store, target, [f"{target}:a", f"{target}:b"])
    assert await store.redis.hgetall(NOTIFIED) == {
        f"{target}{ending}".encode(): stored.encode() for ending in ("", ":a", ":b")
    }


async def test_a_place_stored_by_the_first_release_is_resumed(store, receiver):
    sent, _ = await raise_alerts(store, "sent", "unsent")
    await store.redis.hset(
        NOTIFIED, target_at(receiver.url).id, f"{store.id}_s0.{sent.decode()} 0-0"
    )
    async with dispatching(store, receiver.url):
        assert await receiver.until(lambda: heard(receiver)) == ["unsent"]


async def test_a_full_redis_does_not_stop_notices(store, receiver):
    await store.redis.config_set("maxmemory", 1)
    async with dispatching(store, receiver.url):
        notice = Notice.about_service("feed.silent", "", TIME, "warning", "Scoring is silent", "")
        await notices.note_silence(
            store, "scoring", silent=True, notice=msgspec.json.encode(notice)
        )
        await receiver.until(lambda: receiver.webhooks("feed.silent"))

        async def has_moved_on():
            return (await notices.read_place(store, target_at(receiver.url).id)).notice != "0-0"

        await eventually(has_moved_on, 60)
    assert len(receiver.requests) == 1


async def test_two_processes_deliver_once_and_then_only_block(store, receiver):
    names = [f"n{k}" for k in range(10)]
    async with dispatching(store, receiver.url), dispatching(store, receiver.url):
        await raise_alerts(store, *names)
        await eventually(lambda: is_up_to_date(store))

        async def only_blocks():
            await store.redis.config_resetstat()
            await asyncio.sleep(1)  # A whole term of the lease.
            used = await store.redis.info("commandstats")
            return used.keys() <= {"cmdstat_xread", "cmdstat_config|resetstat"}

        await eventually(only_blocks, 60)
    assert heard(receiver) == names


async def test_the_api_lists_what_was_refused(tmp_path, receiver):
    receiver.status = 400
    notify = [{"url": receiver.url, "secret": SECRET, "send": "alerts"}]
    async with running(tmp_path, notify=notify) as service:
        await raise_alerts(service.service.store, "a", "b", "c")
        await refused(service.service.store, 3)
        first = await service.get("/v1/notifications/refused", limit=2)
        rest = await service.get("/v1/notifications/refused", after=first["next"])
    assert [item["message"]["data"]["id"] for item in first["items"] + rest["items"]] == list("cba")
    assert rest["next"] is None
    assert "hook" not in json.dumps(first)
