"""The options of the Binance spot feed, whose limits are the defaults of every venue."""

from tickwatch.service.sources.venue.options import VenueOptions


class BinanceOptions(VenueOptions):
    title = "Binance"
