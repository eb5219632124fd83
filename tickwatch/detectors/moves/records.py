"""The moves that nothing larger has followed, which say "the largest in 41 days"."""

from tickwatch.detectors._kernel import Record, formula, record

_PLACES = 12
# Oldest first, and so largest first.
RECORDS = record(count="i8", size=("f8", _PLACES), time=("i8", _PLACES))


@formula
def enter(records: Record, size: float, time: int) -> int:
    """Add a move. Returns the place of the latest larger one, or -1 if there is none."""
    count: int = records.count
    while count and records.size[count - 1] <= size:
        count -= 1
    if count < _PLACES:
        records.size[count], records.time[count] = size, time
        records.count = count + 1
        return count - 1
    # With no room the last entry stands for both, which can only shorten a later claim.
    records.time[count - 1] = time
    return count - 1
