"""How ids, clocks, prices and trades' sizes move from row to row, for columns without a name."""

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

_CHECKED_ROWS = 5000


def in_order(values: Values) -> bool:
    """Whether numbers nearly never fall, or nearly never rise."""
    steps = np.diff(values)
    return bool(max((steps >= 0).sum(), (steps <= 0).sum()) >= 0.9 * len(steps))


def are_ids(values: Values) -> bool:
    """Whether numbers are whole, and nearly always rise or nearly always fall, unlike a price."""
    known = values[np.isfinite(values)][:_CHECKED_ROWS]
    steps = np.diff(known)
    one_way = max((steps > 0).sum(), (steps < 0).sum()) >= 0.8 * len(steps)
    return bool((known % 1 == 0).all() and one_way)


def is_steady(steps: NDArray[np.int64] | Values) -> bool:
    """Whether most steps are about the usual one."""
    usual = np.median(steps) if len(steps) else 0
    return bool((np.abs(steps - usual) < 0.25 * usual).sum() > 0.6 * len(steps))


def typical_move(values: Values) -> float:
    """The median change from one value to the next, as a share. NaN unless most are positive."""
    moves = _moves(values)
    return float(np.median(moves)) if len(moves) else np.nan


def typical_jump(values: Values) -> float:
    """Like `typical_move`, among the rows where the size changes at all. The sign is ignored."""
    moves = _moves(np.abs(values))
    return float(np.median(moves[moves > 0] if moves.any() else moves)) if len(moves) else np.nan


def are_price_and_size(price: Values, size: Values) -> bool:
    """Whether one column creeps while the other jumps."""
    return typical_move(price) < 0.01 and typical_jump(size) > max(0.1, 2 * typical_jump(price))


def _moves(values: Values) -> Values:
    sample = values[:_CHECKED_ROWS]
    positive = sample[(sample > 0) & (sample < np.inf)]
    return np.abs(np.diff(np.log(positive))) if len(positive) >= 0.9 * len(sample) else sample[:0]
