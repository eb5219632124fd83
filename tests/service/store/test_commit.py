import asyncio
from time import monotonic

import msgspec
import numpy as np
import pytest

from tickwatch.service.engine.engine import Engine
from tickwatch.service.engine.models import Models
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.stage import Setup
from tickwatch.service.schema.ticks import DAY, MINUTE, CandleBatch, blank_candles
from tickwatch.service.store import checkpoint
from tickwatch.service.store.commit import Committer, Work
from tickwatch.service.store.history import read_history, read_ticks
from tickwatch.service.store.keys import Shard
from tickwatch.service.store.log import SetAside
from tickwatch.service.store.status import read_stall, read_status, read_summaries
from tickwatch.service.store.store import Retention

SHARD, OWNER = Shard("m0"), "binance:C0"


def new_engine():
    return Engine(Setup(EngineOptions(), Models(), MINUTE))


def scored(engine, times, coins=1):
    rows = blank_candles(len(times) * coins)
    rows["time"] = np.repeat(times, coins)
    for name in ("open", "high", "low", "close", "volume", "trades"):
        rows[name] = 100 + rows["time"] // MINUTE % 7
    owners, names = np.tile(np.arange(coins), len(times)), [f"C{k}" for k in range(coins)]
    work = Work("1-0")
    work.add(engine.process(CandleBatch(names, owners, rows, watermark=int(times[-1]))))
    work.summaries = engine.changed()
    return work


def committer_of(store, token="ours", lease=60, **retention):
    return Committer(store, SHARD, Retention(**retention), token, lease)


async def commit(committer, work):
    return await committer.commit(committer.prepare(work))


async def test_history_is_trimmed_by_count_however_long_a_series_pauses(store):
    engine, committer = new_engine(), committer_of(store, history_points=100)
    times = np.arange(1000) * MINUTE
    assert await commit(committer, scored(engine, times))
    assert await commit(committer, scored(engine, [365 * DAY]))
    (ticks,) = (await read_ticks(store, [OWNER])).values()
    assert 100 <= len(ticks) < 200
    assert ticks["time"].tolist() == [*times, 365 * DAY][-len(ticks) :]
    assert ticks["trades"].tolist() == ticks["close"].tolist()


async def test_a_commit_is_refused_under_anothers_lease_or_on_a_moved_shard(store):
    ours, theirs = committer_of(store, lease=0.2), committer_of(store, "theirs")
    assert await commit(ours, scored(new_engine(), [0]))
    theirs.resume(1, "")
    assert not await commit(theirs, scored(new_engine(), [0, MINUTE]))
    await asyncio.sleep(0.25)
    assert await commit(theirs, Work("2-0"))
    await store.redis.delete(SHARD.key("holder"))
    assert not await commit(ours, scored(new_engine(), [0, MINUTE]))
    assert len(await read_history(store, OWNER)) == 1
    assert (await read_status(store, SHARD)).position == "2-0"


async def test_a_large_shard_stays_within_managed_limits_and_declares_its_keys(store, server):
    committer = committer_of(store)
    calls = committer.prepare(scored(new_engine(), [0], coins=4100))
    assert max(3 + len(keys) + len(arguments) for keys, arguments in calls) <= 3999
    assert await committer.commit(calls)
    declared = {key for keys, _ in calls for key in keys}
    assert {key.decode() for key in await store.redis.keys(SHARD.key("*"))} <= declared
    assert len((await read_summaries(store, SHARD))[0].owners) == 4100
    assert len(await read_history(store, "binance:C4099")) == 1


async def test_rows_written_ahead_of_a_lost_commit_are_read_once(store):
    committer = committer_of(store)
    assert await commit(committer, scored(new_engine(), [0, MINUTE]))
    assert await commit(committer, scored(new_engine(), [0, MINUTE, 2 * MINUTE]))
    assert (await read_history(store, OWNER))["time"].tolist() == [0, MINUTE, 2 * MINUTE]


async def test_a_forgotten_owner_can_return_in_the_same_commit(store):
    engine, committer = new_engine(), committer_of(store)
    assert await commit(committer, scored(engine, np.arange(5) * MINUTE))
    work = scored(engine, [5 * MINUTE])
    work.forget([OWNER])
    work.chunks += scored(new_engine(), [MINUTE]).chunks
    assert await commit(committer, work)
    assert (await read_history(store, OWNER))["time"].tolist() == [MINUTE]


async def test_a_checkpoint_that_is_cut_off_leaves_the_last_one_in_use(store):
    engine, committer = new_engine(), committer_of(store)
    scored(engine, [0])
    assert await committer.checkpoint(checkpoint.encode(first := engine.save()), "1-0")
    scored(engine, [MINUTE])

    def dying():
        yield next(checkpoint.encode(engine.save()))
        raise InterruptedError

    with pytest.raises(InterruptedError):
        await committer.checkpoint(dying(), "2-0")
    assert await commit(committer_of(store), Work("3-0"))
    assert not await committer.checkpoint(checkpoint.encode(engine.save()), "2-0")
    read = await checkpoint.read_checkpoint(store, SHARD)
    assert (read.position, read.is_whole) == ("1-0", True)
    assert [s.rows.tobytes() for s in read.parts] == [s.rows.tobytes() for s in first if s.owners]


async def test_an_entry_that_a_failover_took_from_the_log_is_not_committed(store):
    """Else history would have rows that no later engine can replay."""
    work = scored(new_engine(), [0])
    work.consumed_entries = 1
    assert not await commit(committer_of(store), work)
    assert not len(await read_history(store, OWNER))
    await store.redis.xadd(SHARD.key("log"), {"entry": ""}, work.position)
    assert await commit(committer_of(store), work)


async def test_a_market_shard_that_sets_every_batch_aside_counts_as_stalled(store):
    committer, now = committer_of(store), await store.time()

    async def stall_after(ago, owners):
        aside = msgspec.msgpack.encode(SetAside(owners, "KeyError: 1", b""))
        assert await commit(committer, Work("1-0", set_aside={f"{now - ago}-0": aside}))
        return await read_stall(store, SHARD, 60)

    assert not any([await stall_after(DAY - k, []) for k in range(3)])
    assert not any([await stall_after(MINUTE - k, [OWNER]) for k in range(3)])
    assert not any([await stall_after(ago, []) for ago in (3, 2)])
    assert "KeyError: 1" in await stall_after(1, [])


async def test_a_reading_of_the_clock_that_came_late_is_not_kept(store, monkeypatch):
    """A process that was paused would else take its own lease for lapsed, for a minute."""
    ask = store.redis.eval

    async def late(*arguments):
        seconds, micros = await ask(*arguments)
        monkeypatch.setattr("tickwatch.service.store.store.monotonic", lambda: monotonic() + 3600)
        return int(seconds) - 3600, micros

    monkeypatch.setattr(store.redis, "eval", late)
    stale = await store.time()
    monkeypatch.setattr(store.redis, "eval", ask)
    assert await store.time() >= stale + 3600_000
