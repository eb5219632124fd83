import asyncio

from tickwatch.service.sources.sink import Choices
from tickwatch.service.store import watchlist
from tickwatch.service.store.embedded import EmbeddedServer
from tickwatch.service.store.store import Store


async def test_each_feed_wakes_for_its_own_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(watchlist, "MAX_WATCHLIST_CHANGES", 2)
    async with EmbeddedServer(tmp_path) as server, asyncio.timeout(60):
        store = await Store.open(server.url)
        reader = watchlist.ChoiceReader(store)
        assert await reader.read("okx") == Choices()
        first, second = (asyncio.create_task(reader.read(v, Choices())) for v in ("okx", "binance"))
        await watchlist.choose(store, "binance:SOLUSDT", "added")
        assert await second == Choices(added={"SOLUSDT"})
        assert not first.done()
        await watchlist.choose(store, "okx:BTC-USDT", "removed")
        assert await first == Choices(removed={"BTC-USDT"})
        assert not await watchlist.choose(store, "okx:ETH-USDT", "added")
        assert await watchlist.choose(store, "okx:BTC-USDT", None)
        assert await reader.read("okx", await first) == Choices()
        await store.close()
