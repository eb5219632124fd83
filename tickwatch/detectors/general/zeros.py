"""Series that are often 0: those that rest, as a closed shop does, and those of sporadic events.

A 0 that was forecast says nothing about how large the errors are while the series is active. So
rests are counted apart, and mixed back into the forecast as a chance of 0.
"""

import math

from tickwatch.detectors._kernel import Record, formula, record

_MEMORY, _EVENT_MEMORY, _FORESIGHT_MEMORY = 500, 200, 10
_OFTEN_ZERO, _MOSTLY_ZERO, _NEARLY_ALL_ZERO = 0.45, 0.6, 0.9
_QUIET, _LOUD = 0.1, 0.4  # Forecasts, as shares of the usual event.
_PRIOR_VARIANCE, _PRIOR_EVENTS = 1.0, 2
_LEAST_SPREAD, _CLIP = 0.2, 4.0
_MOST_FREEDOM = 12
_SELDOM_FORESEEN, _PROVEN = 0.25, 0.6
_OFTEN, _LEAST_ACTIVE = 0.05, 0.2
_SMALL_COUNT, _USUAL_TIMES = 3.0, 3.0

# An event is a value above 0.
ZEROS = record(
    seen="i8",
    share="f8",  # Of values that are 0.
    sporadic="?",  # Mostly 0, with events at times that no forecast knows.
    events="i8",
    log_mean="f8",
    log_variance="f8",
    foreseen="f8",  # The share of the last events that were forecast.
    quiet="i8",  # Forecasts of next to nothing, and the share of them that a 0 followed.
    rested="f8",
    resting="f8",  # The share of all values that were such rests.
    proven="f8",  # The share of the last forecasts of an event that one followed.
)


@formula
def usual_event(zeros: Record) -> float:
    return math.exp(zeros.log_mean) if zeros.events else 0.0


@formula
def _is_sporadic(zeros: Record) -> bool:
    """It is harder to leave than to enter, or a run of luck would switch models back and forth."""
    if zeros.sporadic:
        return bool(zeros.share > _OFTEN_ZERO and min(zeros.foreseen, zeros.proven) < _PROVEN)
    return bool(zeros.share > _MOSTLY_ZERO and zeros.foreseen < _SELDOM_FORESEEN)


@formula
def has_no_level(zeros: Record) -> bool:
    """Whether the series' mean is so far below its events that each would be a huge factor."""
    return bool(zeros.sporadic or zeros.share > _NEARLY_ALL_ZERO)


@formula
def is_quiet(zeros: Record, centre: float) -> bool:
    """Whether this is a forecast of next to nothing, in a series whose events can be forecast."""
    return centre < _QUIET * usual_event(zeros) and not zeros.sporadic


@formula
def is_counted(zeros: Record, one: float) -> bool:
    """Whether events are small counts, and not amounts. `one` is 0 unless values are whole."""
    return usual_event(zeros) < _SMALL_COUNT * one


@formula
def credible_centre(zeros: Record, centre: float, one: float) -> float:
    """A sporadic series is forecast to be 0. Counts keep a low centre, which is their rate."""
    is_rate = is_counted(zeros, one) and centre <= _LOUD * usual_event(zeros)
    return 0.0 if zeros.sporadic and not is_rate else centre


@formula
def is_usual_event(zeros: Record, value: float) -> bool:
    """Whether a series that is often 0 has had such values, so that this one is not wild."""
    known = zeros.share > _OFTEN_ZERO and zeros.events > 1
    return bool(known and 0 < value < _USUAL_TIMES * usual_event(zeros))


@formula
def often_rests(zeros: Record) -> bool:
    return bool(zeros.resting > _OFTEN)


@formula
def active_share(zeros: Record) -> float:
    """The share of values that are judged. It has a floor, or a daily job would often warn."""
    return float(max(1 - zeros.resting, _LEAST_ACTIVE))


@formula
def _spread(zeros: Record) -> float:
    events = min(zeros.events, _EVENT_MEMORY)
    squares = events * zeros.log_variance + _PRIOR_EVENTS * _PRIOR_VARIANCE
    return max(math.sqrt(squares / (events + _PRIOR_EVENTS)), _LEAST_SPREAD)


@formula
def event_probability(zeros: Record, value: float) -> float:
    """The chance of an event this large, if the logs of their sizes are Student's t."""
    freedom = min(zeros.events + 1, _MOST_FREEDOM)
    size = (math.log(value) - zeros.log_mean) / _spread(zeros)
    # Wallace's approximation of the Normal deviate with the same tail.
    normal = math.sqrt((freedom - 0.5) * math.log1p(size * size / freedom))
    return float((1 - zeros.share) * math.erfc(math.copysign(normal, size) / math.sqrt(2)) / 2)


@formula
def forget_zeros(zeros: Record) -> None:
    """For a series that has been negative, to which 0 is a value like any other."""
    zeros.share = zeros.rested = zeros.resting = 0.0
    zeros.sporadic = False


@formula
def learn_zeros(zeros: Record, value: float, centre: float) -> None:
    """Learn a value that is not negative, and the centre that the smoothers gave for it."""
    quiet, usual = is_quiet(zeros, centre), usual_event(zeros)
    if centre > _LOUD * usual > 0:
        zeros.proven += ((value > 0) - zeros.proven) / _FORESIGHT_MEMORY
    if quiet:
        zeros.quiet += 1
        zeros.rested += ((value == 0) - zeros.rested) / min(zeros.quiet + 1, _MEMORY)
    zeros.seen += 1
    zeros.share += ((value == 0) - zeros.share) / min(zeros.seen + 1, _MEMORY)
    zeros.resting += ((quiet and value == 0) - zeros.resting) / min(zeros.seen + 1, _MEMORY)
    zeros.sporadic = _is_sporadic(zeros)
    if value == 0:
        return
    foreseen = centre > max(min(value, usual) / 2, _QUIET * usual)
    zeros.foreseen += (foreseen - zeros.foreseen) / _FORESIGHT_MEMORY
    if zeros.events == 0:
        zeros.log_mean = math.log(value)
    reach = _CLIP * _spread(zeros)
    error = min(max(math.log(value) - zeros.log_mean, -reach), reach)
    zeros.events += 1
    rate = 1 / min(zeros.events, _EVENT_MEMORY)
    zeros.log_mean += rate * error
    zeros.log_variance += rate * ((1 - rate) * error * error - zeros.log_variance)
