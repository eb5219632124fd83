"""Each chain's feed as the settings describe it, or None if they leave the chain out."""

from functools import partial
from typing import Any

from tickwatch.service.schema.ticks import DAY
from tickwatch.service.settings import Settings, is_loopback_url
from tickwatch.service.sources.chains.bitcoin import BitcoinSource
from tickwatch.service.sources.chains.ethereum import EthereumSource
from tickwatch.service.sources.chains.feed import ChainFeed
from tickwatch.service.sources.chains.options import bitcoin_options, ethereum_options
from tickwatch.service.sources.sink import FeedMaker

# A node on this machine is the user's own, or the simulator, and needs no sparing.
_UNPACED: dict[str, Any] = {"request_interval": 0.0, "retry_pause": 0.1}


def bitcoin(settings: Settings) -> FeedMaker | None:
    if BitcoinSource.chain.name not in settings.chains:
        return None
    options = bitcoin_options(
        ws_url=settings.bitcoin_ws_url,
        rest_url=settings.bitcoin_rest_url,
        proxy=settings.proxy.get_secret_value() if settings.proxy else None,
        warm_up=round(settings.bitcoin_warm_up_days * DAY),
        confirmations=settings.bitcoin_confirmations,
        **(_UNPACED if is_loopback_url(settings.bitcoin_rest_url) else {}),
    )
    return partial(ChainFeed, BitcoinSource, options)


def ethereum(settings: Settings) -> FeedMaker | None:
    if EthereumSource.chain.name not in settings.chains:
        return None
    options = ethereum_options(
        ws_url=settings.ethereum_ws_url,
        proxy=settings.proxy.get_secret_value() if settings.proxy else None,
        warm_up=round(settings.ethereum_warm_up_days * DAY),
        confirmations=settings.ethereum_confirmations,
        **(_UNPACED if is_loopback_url(settings.ethereum_ws_url) else {}),
    )
    return partial(ChainFeed, EthereumSource, options)
