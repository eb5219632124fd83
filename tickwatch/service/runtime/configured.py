"""What the settings say about particular series: their rules, and the filters of targets."""

import asyncio
import logging
from collections.abc import Collection, Sequence
from contextlib import suppress

from tickwatch.service.schema.conditions import make_rule
from tickwatch.service.schema.control import Rule, RuleRequest
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.names import find_series, guess_series, unmatched
from tickwatch.service.schema.times import iso
from tickwatch.service.settings import Settings
from tickwatch.service.store import rules
from tickwatch.service.store.outage import Outage
from tickwatch.service.store.presence import read_feeds
from tickwatch.service.store.status import read_series_ids
from tickwatch.service.store.store import Store

logger = logging.getLogger(__name__)

# Filters are checked once every feed is live, or after this many looks.
_LOOK_SECONDS, _MOST_LOOKS = 3.0, 20


async def apply_rules(store: Store, requests: Sequence[RuleRequest]) -> None:
    """Make the stored rules of the settings match `requests`. Unchanged ones keep their state."""
    stored = {rule.id: rule for rule in await rules.read_rules(store) if rule.origin == "config"}
    known = await read_series_ids(store) if requests else frozenset()
    wanted = {rule.id: rule for rule in (configured_rule(each, known) for each in requests)}
    for name in stored.keys() - wanted.keys():
        logger.info(
            "Removing a rule that the settings no longer have: %s", stored[name].description
        )
        await rules.remove_rule(store, stored[name])
    for name in wanted.keys() - stored.keys():
        wanted[name].created = iso(await store.time())
        await rules.add_rule(store, wanted[name])


def configured_rule(request: RuleRequest, known: Collection[str]) -> Rule:
    """A loose name means what its form says, so that a new series cannot change a rule.

    Only if that series is not among the `known` is another looked for.
    """
    with suppress(InputError):
        if (series := guess_series(request.series)) in known:
            return make_rule(request, series)
    try:
        return make_rule(
            request, find_series(request.series, known) or guess_series(request.series)
        )
    except InputError as error:
        raise InputError(f"setting RULES: {error}") from None


def slips(settings: Settings, known: Collection[str]) -> list[str]:
    """A warning for each rule, and each pattern of a target, that fits no `known` series."""
    about_rules = unmatched([rule.series for rule in settings.rules], known, most=20)
    return [f"A rule cannot fire yet. {warning}" for warning in about_rules] + [
        f"The notify target {target.label}: {warning}"
        for target in settings.notify
        for warning in unmatched(target.series, known, most=20)
    ]


async def warn_of_slips(store: Store, settings: Settings) -> None:
    """Log the `slips`, once the feeds have had time to name their series."""
    if not (settings.rules or any(target.series for target in settings.notify)):
        return
    outage = Outage("The service")
    for _ in range(_MOST_LOOKS):
        await asyncio.sleep(_LOOK_SECONDS)
        feeds = await outage.outlast(lambda: read_feeds(store))
        if all(feed.state == "live" for feed in feeds.values()):
            break
    known = await outage.outlast(lambda: read_series_ids(store))
    for warning in await asyncio.to_thread(slips, settings, known):
        logger.warning("%s", warning)
