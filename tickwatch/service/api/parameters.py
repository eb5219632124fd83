"""Query parameters that several routes share."""

from typing import Annotated, Any, Literal

from fastapi import Path, Query
from pydantic import AfterValidator, BaseModel, BeforeValidator, Field

from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.events import DetectorName, Direction, Kind, Severity
from tickwatch.service.schema.filters import EventFilter
from tickwatch.service.schema.times import parse_time
from tickwatch.service.store.cursor import Cursor

MAX_PAGE = 10_000
_MOST_PATTERNS = 2000
_MOST_CHOICES = 100


def _split(values: Any) -> list[str]:
    texts = [values] if isinstance(values, str) else values
    return [item.strip() for text in texts for item in text.split(",") if item.strip()]


def _check_cursor(text: str) -> str:
    Cursor.parse(text)
    return text


def _check_time(text: str) -> str:
    try:
        parse_time(text)
    except InputError as error:
        raise ValueError(error) from None
    return text


_COMMAS = BeforeValidator(_split)
_PATTERNS = "Series ids, comma-separated. `*` is a wildcard."

SeriesId = Annotated[str, Path(examples=["binance:BTCUSDT:price"])]
Patterns = Annotated[list[str], _COMMAS, Query(max_length=_MOST_PATTERNS, description=_PATTERNS)]
Limit = Annotated[int, Query(ge=1, le=MAX_PAGE)]
Time = Annotated[str, AfterValidator(_check_time)]


class Filters(BaseModel):
    series: Annotated[list[str], _COMMAS] = Field(
        [], max_length=_MOST_PATTERNS, description=_PATTERNS
    )
    detector: Annotated[list[DetectorName], _COMMAS] = Field([], max_length=_MOST_CHOICES)
    kind: Annotated[list[Kind], _COMMAS] = Field([], max_length=_MOST_CHOICES)
    symbol: Annotated[list[str], _COMMAS] = Field(
        [], max_length=_MOST_PATTERNS, description="Such as BTCUSDT, or okx:BTC-USDT."
    )
    direction: Direction | None = None
    severity: Severity = Field("info", description="The least severity.")
    backfilled: bool | None = Field(None, description="False leaves out the first warm-up.")

    def select(self, *types: str, backfilled: bool = True) -> EventFilter:
        """The filter for events of `types`. `backfilled` applies if the query does not say."""
        return EventFilter(
            series=self.series,
            detectors=self.detector,
            kinds=self.kind,
            symbols=self.symbol,
            direction=self.direction,
            severity=self.severity,
            types=types,
            backfilled=backfilled if self.backfilled is None else self.backfilled,
        )


class Period(BaseModel):
    start: Time | None = Field(None, alias="from", description="Inclusive.")
    end: Time | None = Field(None, alias="to", description="Exclusive.")

    def overlaps(self, first: str, last: str | None) -> bool:
        """Whether it holds any time from `first` to `last`. None is a stretch that goes on."""
        if self.end is not None and parse_time(first) >= parse_time(self.end):
            return False
        return self.start is None or last is None or parse_time(last) >= parse_time(self.start)


class Resuming(Filters):
    after: Annotated[str, AfterValidator(_check_cursor)] | None = Field(
        None, description="A cursor, or 0 for the oldest that is stored."
    )


class Subscription(Resuming):
    type: Annotated[list[Literal["alert", "incident"]], _COMMAS] = Field(
        [], max_length=_MOST_CHOICES
    )
