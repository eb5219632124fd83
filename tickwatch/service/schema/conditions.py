"""Checking a rule that a user asks for, and putting it into words."""

import hashlib
import math

import msgspec

from tickwatch.service.schema.control import MAX_RULES, Rule, RuleRequest
from tickwatch.service.schema.errors import InputError
from tickwatch.service.schema.names import explain, guess_series
from tickwatch.service.schema.series import PRICE, is_market, metrics_of, split_series
from tickwatch.service.schema.sources import MARKET
from tickwatch.service.schema.ticks import DAY, MINUTE
from tickwatch.service.schema.times import parse_span

_LONGEST_WINDOW = 366 * DAY
_LARGEST = 1e100


def check_rule(request: RuleRequest) -> None:
    """Raises `InputError` unless the request holds one whole condition."""
    numbers = [n for n in (request.above, request.below, request.change) if n is not None]
    if len(numbers) != 1:
        raise InputError("A rule needs exactly one of `above`, `below` and `change`.")
    if not (math.isfinite(numbers[0]) and abs(numbers[0]) <= _LARGEST):
        raise InputError(f"A rule's number must be within ±{_LARGEST:g}.")
    if (request.change is None) != (request.within is None):
        raise InputError("`change` and `within` go together, such as -0.05 and 1h.")
    if request.change == 0:
        raise InputError("`change` cannot be 0. It is a signed share: -0.05 is a fall of 5%.")
    if request.within is not None and parse_span(request.within) > _LONGEST_WINDOW:
        raise InputError("`within` can be at most 366d.")
    if "*" in request.series:
        raise InputError("A rule is about one series, so its name cannot have a `*`.")


def read_rules(value: object) -> list[RuleRequest]:
    """The setting `RULES`, from TOML tables or JSON text. Raises `ValueError`."""
    try:
        listed = (
            msgspec.json.decode(value) if isinstance(value, str) else msgspec.to_builtins(value)
        )
        requests = msgspec.convert(listed, list[RuleRequest])
    except (ValueError, TypeError) as error:
        raise ValueError(explain(error, RuleRequest)) from None
    if len(requests) > MAX_RULES:
        raise ValueError(f"there can be at most {MAX_RULES:,} rules")
    for number, request in enumerate(requests, 1):
        try:
            check_rule(request)
            if request.series.count(":") > 1:
                make_rule(request, guess_series(request.series))
        except InputError as error:
            raise ValueError(f"rule {number}: {error}") from None
    return requests


def make_rule(request: RuleRequest, series: str, name: str | None = None) -> Rule:
    """A checked request as a rule on the id `series`.

    Without a `name` it is a rule of the settings, whose id comes from what it says.
    """
    owner, metric = split_series(series)
    if metric not in metrics_of(owner):
        raise InputError(f"{owner} has no {metric!r}, only {', '.join(metrics_of(owner))}.")
    if metric == PRICE and request.change is not None and request.change <= -1:
        raise InputError("A price cannot fall that far. `change` is a share: -0.05 is 5% down.")
    if is_market(series) and request.within and parse_span(request.within) < MINUTE:
        raise InputError("`within` must be at least 1m, the length of a candle.")
    asked = msgspec.structs.asdict(msgspec.structs.replace(request, series=series))
    digest = hashlib.blake2b(msgspec.json.encode(asked), digest_size=6).hexdigest()
    rule = Rule(id=name or digest, origin="api" if name else "config", **asked)
    rule.description = f"{label(series)} {_condition(rule)}"
    return rule


def label(series: str) -> str:
    """A series' name in a sentence."""
    if not is_market(series):
        return series
    name = series.removeprefix(f"{MARKET}:").removesuffix(f":{PRICE}")
    return name.replace(":", " ")


def figure(number: float) -> str:
    """All the digits that a user could have typed, so that 60,000.5 is not shown as 60,000."""
    if 0 < abs(number) < 1e-4 and float(f"{number:.14f}"):
        return f"{number:.14f}".rstrip("0")
    return f"{number:,.10g}"


def _condition(rule: Rule) -> str:
    if rule.above is not None:
        return f"above {figure(rule.above)}"
    if rule.below is not None:
        return f"below {figure(rule.below)}"
    change = rule.change or 0.0
    return f"{'up' if change > 0 else 'down'} {figure(100 * abs(change))}% within {rule.within}"
