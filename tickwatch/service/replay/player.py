"""Running batches through the engines, while the next is read and the last is reported."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Protocol

from tickwatch.service.engine.engine import Engine, Outcome
from tickwatch.service.engine.models import Models
from tickwatch.service.engine.options import EngineOptions
from tickwatch.service.engine.stage import Setup
from tickwatch.service.replay.rules import ReplayRules
from tickwatch.service.schema.events import Alert, Event
from tickwatch.service.schema.ticks import Batch, CandleBatch
from tickwatch.service.schema.times import parse_time


class Observer(Protocol):
    def observe(self, outcome: Outcome) -> None:
        """Called for each batch in turn, on one thread."""


def play(
    batches: Iterable[Batch],
    options: EngineOptions,
    models: Models,
    observers: Sequence[Observer],
    *,
    start: int | None = None,
    end: int | None = None,
    rules: ReplayRules | None = None,
    advance: Callable[[int], object] = lambda rows: None,
) -> list[Engine]:
    """Ticks before `start` only warm up, and those from `end` on are left out."""
    engines: dict[int | None, Engine] = {}

    def observe(finish: Callable[[], Outcome]) -> None:
        outcome = finish()
        shown = outcome if start is None else _since(outcome, start)
        for observer in observers:
            observer.observe(shown)

    with ThreadPoolExecutor(2) as steps, ThreadPoolExecutor(1) as output:
        observing: Future[None] = output.submit(lambda: None)
        for whole in _ahead(iter(batches)):
            batch = whole if end is None else _until(whole, end)
            interval = batch.interval if isinstance(batch, CandleBatch) else None
            if interval not in engines:
                engines[interval] = Engine(Setup(options, models, interval), steps)
            if rules:
                rules.attach(engines[interval], batch)
            finish = engines[interval].begin(batch)
            observing.result()
            observing = output.submit(observe, finish)
            advance(len(whole.rows))
        observing.result()
    return list(engines.values())


def _ahead(batches: Iterator[Batch]) -> Iterator[Batch]:
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = reader.submit(next, batches, None)
            yield batch


def _until(batch: Batch, end: int) -> Batch:
    batch = batch.where(batch.rows["time"] < end)
    if isinstance(batch, CandleBatch) and batch.watermark is not None:
        return replace(batch, watermark=min(batch.watermark, end - 1))
    return batch


def _since(outcome: Outcome, start: int) -> Outcome:
    def is_shown(event: Event) -> bool:
        return parse_time(event.time if isinstance(event, Alert) else event.updated) >= start

    return Outcome(
        outcome.scores.where(outcome.scores.ticks["time"] >= start),
        list(filter(is_shown, outcome.events)),
        list(filter(is_shown, outcome.incidents)),
    )
