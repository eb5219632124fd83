"""The feeds that the settings ask for."""

from functools import partial
from typing import Any

from tickwatch.service.runtime.ingest import FeedMaker
from tickwatch.service.schema.sources import MARKET
from tickwatch.service.schema.ticks import DAY
from tickwatch.service.settings import Settings, is_loopback_url
from tickwatch.service.sources.binance import BinanceFeed, BinanceOptions
from tickwatch.service.sources.chains.bitcoin import BitcoinSource
from tickwatch.service.sources.chains.ethereum import EthereumSource
from tickwatch.service.sources.chains.feed import ChainFeed
from tickwatch.service.sources.chains.options import bitcoin_options, ethereum_options

# A node on this machine is the user's own, or the simulator, and needs no sparing.
_UNPACED: dict[str, Any] = {"request_interval": 0.0, "retry_pause": 0.1}


def feeds_of(settings: Settings) -> dict[str, FeedMaker]:
    proxy = settings.proxy.get_secret_value() if settings.proxy else None
    feeds: dict[str, FeedMaker] = {}
    if settings.follows_market:
        market = BinanceOptions(
            ws_url=settings.binance_ws_url,
            rest_url=settings.binance_rest_url,
            symbols=settings.symbols,
            proxy=proxy,
            warm_up=round(settings.warm_up_days * DAY),
        )
        feeds[MARKET] = partial(BinanceFeed, market)
    if "bitcoin" in settings.chains:
        bitcoin = bitcoin_options(
            ws_url=settings.bitcoin_ws_url,
            rest_url=settings.bitcoin_rest_url,
            proxy=proxy,
            warm_up=round(settings.bitcoin_warm_up_days * DAY),
            confirmations=settings.bitcoin_confirmations,
            **(_UNPACED if is_loopback_url(settings.bitcoin_rest_url) else {}),
        )
        feeds["bitcoin"] = partial(ChainFeed, BitcoinSource, bitcoin)
    if "ethereum" in settings.chains:
        ethereum = ethereum_options(
            ws_url=settings.ethereum_ws_url,
            proxy=proxy,
            warm_up=round(settings.ethereum_warm_up_days * DAY),
            confirmations=settings.ethereum_confirmations,
            **(_UNPACED if is_loopback_url(settings.ethereum_ws_url) else {}),
        )
        feeds["ethereum"] = partial(ChainFeed, EthereumSource, ethereum)
    return feeds
