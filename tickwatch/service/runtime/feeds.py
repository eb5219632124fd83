"""The feeds that the settings ask for."""

from functools import partial

from tickwatch.service.feeds.binance import BinanceFeed, BinanceOptions
from tickwatch.service.runtime.ingest import FeedMaker
from tickwatch.service.series import MARKET
from tickwatch.service.settings import Settings
from tickwatch.service.ticks import DAY


def feeds_of(settings: Settings) -> dict[str, FeedMaker]:
    proxy = settings.proxy.get_secret_value() if settings.proxy else None
    feeds: dict[str, FeedMaker] = {}
    if settings.follows_market:
        options = BinanceOptions(
            ws_url=settings.binance_ws_url,
            rest_url=settings.binance_rest_url,
            symbols=settings.symbols,
            proxy=proxy,
            warm_up=round(settings.warm_up_days * DAY),
        )
        feeds[MARKET] = partial(BinanceFeed, options)
    return feeds
