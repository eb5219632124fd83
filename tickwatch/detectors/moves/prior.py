"""What is known of a coin before its first bar. `reproduce/moves_prior.py` prints these numbers."""

from typing import NamedTuple


class Prior(NamedTuple):
    """Pooled over coins.

    `scale` is the usual range of an hour, as a log. `reach` is, for each window and then for a
    wick, the move that one day in 14 has, in units of a coin's own scale. A score is a move over
    its reach, and the last three are the tail of the highest score of each six hours.
    """

    scale: float
    reach: tuple[float, ...]
    threshold: float
    tail_scale: float
    shape: float


PRIOR = Prior(
    scale=0.0117,
    reach=(2.68, 4.03, 5.1, 7.02, 9.16, 14.41, 1.18),
    threshold=0.538,
    tail_scale=0.242,
    shape=0.297,
)
