"""Large moves: is this move large for this coin, whatever the last hour looked like?"""

from tickwatch.detectors.moves.priming import prime
from tickwatch.detectors.moves.step import MOVE, MOVES, SPANS, MovesSettings, run_moves

__all__ = ["MOVE", "MOVES", "SPANS", "MovesSettings", "prime", "run_moves"]
