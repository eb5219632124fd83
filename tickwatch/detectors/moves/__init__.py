"""Large moves: is this move large for this coin, whatever the last hour looked like?"""

from tickwatch.detectors.moves.priming import prime
from tickwatch.detectors.moves.step import (
    MOVE,
    MOVES,
    SPANS,
    MovesSettings,
    minute_of,
    period_of,
    run_moves,
)

__all__ = [
    "MOVE",
    "MOVES",
    "SPANS",
    "MovesSettings",
    "minute_of",
    "period_of",
    "prime",
    "run_moves",
]
