"""The names that people give their columns, simplified, with the most trusted first."""

TIME = (
    *("opentime", "opentimestamp", "starttime", "timeopen", "timeperiodstart"),
    *("unix", "unixtime", "unixtimestamp", "epoch", "timestamp", "datetime", "time", "date"),
    *("ts", "t", "ds", "dt", "day", "week", "month", "quarter", "period", "year"),
)
PRICES = {
    "open": ("open", "openprice", "priceopen", "o"),
    "high": ("high", "highprice", "pricehigh", "h"),
    "low": ("low", "lowprice", "pricelow", "l"),
    "close": ("close", "closeprice", "priceclose", "c", "closelast", "last", "price"),
}
VOLUME = ("volume", "vol", "basevolume", "volumebase", "volumefrom", "volumetraded", "v")
TRADES = ("trades", "numberoftrades", "tradecount", "tradescount", "numtrades", "ntrades", "count")
TAKER_BUY_VOLUME = (
    *("takerbuyvolume", "takerbuybasevolume", "takerbuybaseassetvolume", "takerbuybase"),
    *("takerbuybasevol", "takerbasevolume", "takerbasevol", "tbbaseav"),
)
SYMBOL = ("symbol", "ticker", "pair", "instrument", "productid", "coin")
# What pandas, R and Polars call the row numbers that they save.
ROW_NUMBER = ("", "unnamed0", "index", "indexlevel0")

KNOWN = frozenset({*TIME, *VOLUME, *SYMBOL, "value"}.union(*PRICES.values()))
