"""The bodies of replies. The client shares them, so this imports nothing heavy."""

from typing import Any, Generic, Literal, TypeAlias, TypeVar

import msgspec

from tickwatch.service.schema.events import Alert, Band, Incident

Item = TypeVar("Item")
SeriesStatus: TypeAlias = Literal["warming", "ready", "stale"]


class Listing(msgspec.Struct, Generic[Item]):
    """Pass `next` as `after` for the following page."""

    items: list[Item]
    next: str | None = None


class Alerts(msgspec.Struct):
    """`next` is set while more may follow. `cursor` is always set, to poll or subscribe from.

    `gap` says that some alerts between `after` and the first item are no longer stored.
    """

    items: list[Alert]
    next: str | None
    cursor: str
    gap: bool


class IncidentWithAlerts(Incident, kw_only=True, tag="incident"):
    alerts: list[Alert]


class Afca(msgspec.Struct):
    status: Literal["on", "warming", "off"] | str
    reason: str | None = None


class Series(msgspec.Struct, kw_only=True):
    """`score` is the last observation's surprise: 3 means about once in 1,000.

    `coin` is the same for all of a coin's series on every venue, and null for other series.
    """

    id: str
    status: SeriesStatus | str
    reason: str | None
    progress: float
    last_time: str | None
    last_value: float | None
    score: float | None
    observations: int
    interval_s: float | None
    forecaster: str
    afca: Afca | None
    coin: str | None = None


class Step(msgspec.Struct, omit_defaults=True, gc=False):
    """`low` and `high`, if asked for, are quantiles of the lowest low and highest high so far."""

    time: str
    quantiles: dict[str, float | None]
    low: dict[str, float | None] | None = None
    high: dict[str, float | None] | None = None


class Forecast(msgspec.Struct, kw_only=True):
    """`model` is `baseline`, `lstm` or `drift`. `model_name` names one of `/v1/models`.

    For candles, `trusted_horizon` is how many steps the series' history supports, and `caution`
    says so in words when more were asked for.
    """

    series: str
    as_of: str
    model: str
    model_name: str | None
    stale: bool
    trusted_horizon: int | None = None
    caution: str | None = None
    steps: list[Step]


class ForecastList(msgspec.Struct):
    """Each item has one step, the last. `skipped` gives the reason for each series without one."""

    items: list[Forecast]
    next: str | None
    skipped: dict[str, str]


class Exceedance(msgspec.Struct, kw_only=True):
    """`above` and `below` are the chances at that one step.

    `touch`, for a price, is the chance that a low or a high reaches the level by then.
    """

    series: str
    as_of: str
    model: str
    stale: bool
    trusted_horizon: int | None = None
    caution: str | None = None
    time: str
    horizon: int
    level: float
    above: float
    below: float
    touch: float | None = None


class Sides(msgspec.Struct):
    """A loss as a positive share of the position's value."""

    long: float
    short: float


class Risk(msgspec.Struct, kw_only=True):
    """The loss from `price` exceeded with a chance of 1 − `confidence`, and its mean when it is."""

    series: str
    as_of: str
    model: str
    stale: bool
    trusted_horizon: int | None = None
    caution: str | None = None
    time: str
    horizon: int
    confidence: float
    price: float
    value_at_risk: Sides
    expected_shortfall: Sides


class Observation(msgspec.Struct):
    time: str
    value: float
    expected: Band | None
    p_lookout: float | None
    p_scusum: float | None
    p_afca: float | None


class Promise(msgspec.Struct):
    """`achieved` is `count` over `observations`."""

    promised: float
    achieved: float | None
    count: int
    observations: int


class HorizonRecord(msgspec.Struct):
    """How forecasts `horizon` minutes ahead have fared, on spans that do not overlap.

    `touches` counts lows and highs together, beyond the levels given a 5% and a 1% chance.
    """

    metric: str
    horizon: int
    coverage: list[Promise]
    touches: list[Promise]


class Calibration(msgspec.Struct):
    """Since each series began. SCUSUM's rates count runs."""

    series: str
    coverage: list[Promise]
    alert_rates: dict[str, list[Promise]]
    horizons: list[HorizonRecord] = []


class Receipt(msgspec.Struct):
    """`scored` is false if the points are stored and still wait for a scorer."""

    accepted: int
    repeated: int
    scored: bool


class ModelCard(msgspec.Struct, kw_only=True):
    """A model with an `error` was refused; if it has a card too, that older version is in use."""

    name: str
    pretrained: bool
    card: dict[str, Any] | None
    error: str | None


class Feed(msgspec.Struct, kw_only=True):
    name: str
    state: Literal["connecting", "warming", "catching_up", "live", "down"]
    detail: str
    time: str | None
    progress: float | None
    reconnects: int


class Status(msgspec.Struct, kw_only=True):
    """`simulated` says what the data is, if it is not live."""

    version: str
    simulated: str | None
    feeds: list[Feed]
    severities: dict[str, float]


class Health(msgspec.Struct):
    status: Literal["ok", "ready"]
