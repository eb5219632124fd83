"""An incident's title and message, written to be read on a locked phone."""

from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from tickwatch.service.engine.findings import growth
from tickwatch.service.engine.legs import Leg, Path
from tickwatch.service.engine.news import Lead
from tickwatch.service.engine.prices import FEWEST_FOR_MARKET, Market
from tickwatch.service.engine.wording import (
    MINUS,
    clock,
    coin_name,
    headline,
    moved,
    price,
    redenomination,
    signed,
)
from tickwatch.service.schema.coins import home_of
from tickwatch.service.schema.events import WARNING, Move
from tickwatch.service.schema.ticks import MINUTE, Positioning
from tickwatch.service.schema.times import duration

_OTHERS_NAMED = 9
_LIKE_SPAN = 1.25
# Named in every market-wide message that it has a part in, however far down the list.
_BENCHMARK = "BTC"
_TELLING_OPEN_INTEREST, _TELLING_LIQUIDATIONS, _TELLING_FUNDING = 0.02, 10_000, 0.0005


class Story(NamedTuple):
    title: str
    message: str
    move: Move | None


def ongoing(
    paths: Mapping[str, Path], lead: Lead, now: int, market: Market | None, volume: float
) -> Story:
    """News of a leg. `volume` is in times the expected, or 0.

    A rebound or an aftershock is told as it stands `now`, and not at a spike that has passed.
    """
    path, leg = paths[lead.subject], lead.leg
    worst, others = path.worst, _alongside(paths, lead)
    follows = worst is not leg and worst.until <= leg.until
    if follows and leg.until < now and leg.held_size(path.price) > 0:
        leg = msgspec.structs.replace(leg, until=now, extreme=path.price, last_span=0)
    # It is a wick only for as long as the price stays back.
    is_wick = leg.kind == "wick" and leg.held_size(path.price) < leg.size / 2
    title = headline(
        lead.subject, "wick" if is_wick else "", leg.origin, leg.extreme, leg.span, path.price
    )
    sentences = [_way(lead.subject, leg), redenomination(leg.origin, leg.extreme)]
    if leg.has_sharp_end:
        sentences.append(f"The last {duration(leg.last_span)}: {signed(leg.last_change)}.")
    if follows:
        title += f", after {signed(worst.whole().change)}"
        sentences.append(f"That follows a {_noun(worst)} to {price(worst.extreme)}.")
    else:
        if (whole := leg.whole()).size >= 1.1 * leg.size or abs(whole.change - leg.change) > 0.01:
            start = "low" if leg.sign > 0 else "high"
            sentences.append(
                f"From the day's {start} of {price(whole.origin)}: {signed(whole.change)}."
            )
        lately = leg.until - leg.span // 10 - 15 * MINUTE
        if sum(own.until >= lately for own in others.values()) + 1 >= FEWEST_FOR_MARKET:
            title = f"Market {'rises' if leg.sign > 0 else 'falls'}: {title}"
    sentences += [_also(others, leg.span), _beside(market, leg)]
    if volume >= 2:
        sentences.append(f"Volume was {volume:,.0f} times the expected.")
    return Story(title, _joined(*sentences, leg.rarity), leg.as_move())


def ended(paths: Mapping[str, Path], lead: Lead) -> Story:
    """The total of the incident's worst leg, and where the price has come to."""
    now, leg = paths[lead.subject].price, lead.leg.whole()
    way = "trough to peak" if leg.sign > 0 else "peak to trough"
    title = f"{coin_name(lead.subject)} {signed(leg.change)} {way}, now {price(now)}"
    others = {subject: own.whole() for subject, own in _alongside(paths, lead, ever=True).items()}
    net = signed(Move.change_of(leg.origin, now))
    standing = f"It ended at {price(now)}, {net} from the {way.split()[0]}."
    total = f"In all, {_way(lead.subject, leg)}"
    return Story(title, _joined(total, standing, _also(others, leg.span)), leg.as_move())


def positions(heard: Positioning | None) -> str:
    """A sentence on a perpetual's open interest, liquidations and funding, where they stand out."""
    if heard is None:
        return ""
    facts = []
    if heard.open_interest and abs(heard.open_interest) >= _TELLING_OPEN_INTEREST:
        facts.append(f"open interest {signed(heard.open_interest)} in an hour")
    if heard.liquidated >= _TELLING_LIQUIDATIONS:
        facts.append(f"at least ${heard.liquidated:,.0f} liquidated in an hour")
    if heard.funding and abs(heard.funding) >= _TELLING_FUNDING:
        facts.append(f"funding {signed(heard.funding)} for 8 h")
    return f"{coin_name(home_of(heard.owner))} perpetual: {', '.join(facts)}." if facts else ""


def _way(subject: str, leg: Leg) -> str:
    return (
        f"{moved(subject.partition(':')[2], leg.change)} in {duration(leg.span)}, from "
        f"{price(leg.origin)} at {clock(leg.since, leg.until)} to {price(leg.extreme)}."
    )


def _alongside(paths: Mapping[str, Path], lead: Lead, *, ever: bool = False) -> dict[str, Leg]:
    """The other coins' legs in the same direction and, unless `ever`, at the same time."""
    leg, found = lead.leg, {}
    for subject, path in paths.items():
        own = path.largest(leg.direction) if ever or not lead.role else path.legs.get(lead.role)
        if own and subject != lead.subject and (ever or own.until > leg.since):
            is_alike = own.span <= 2 * leg.span + 15 * MINUTE and own.size >= leg.size / 10
            if own.rank >= WARNING or is_alike:
                found[subject] = own
    return found


def _also(legs: Mapping[str, Leg], span: int) -> str:
    """The other coins' moves. One that took much more or less than `span` says how long."""
    ranked = sorted(legs, key=lambda subject: (-legs[subject].size, subject))
    named = [s for k, s in enumerate(ranked) if k < _OTHERS_NAMED or coin_name(s) == _BENCHMARK]
    parts = []
    for subject in named:
        name, leg = coin_name(subject), legs[subject]
        is_as_long = max(leg.span, span) <= _LIKE_SPAN * min(leg.span, span)
        parts.append(
            f"{name} {signed(leg.change)}"
            + ("" if is_as_long else f" in {duration(leg.span)}")
            + (f" to {price(leg.extreme)}" if name == _BENCHMARK else "")
        )
    if more := len(ranked) - len(named):
        parts.append(f"and {more:,} more")
    return f"Also {', '.join(parts)}." if parts else ""


def _beside(market: Market | None, leg: Leg) -> str:
    if market is None:
        return ""
    window = market.window_for(leg.span)
    change, span = round(growth(market.changes[window]) - 1, 3), duration(market.spans[window])
    size = f"{change:+.1%}".replace("-", MINUS) if change else "flat"
    return f"The median of {market.coins:,} coins: {size} in {span}."


def _noun(leg: Leg) -> str:
    return "rise" if leg.sign > 0 else "fall"


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
