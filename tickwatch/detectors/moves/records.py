"""The moves that nothing larger has followed, which say "the largest in 41 days"."""

from tickwatch.detectors._kernel import Record, formula, record

_PLACES = 12
# Oldest first, and so largest first.
RECORDS = record(count="i8", size=("f8", _PLACES), time=("i8", _PLACES))


NEVER = -(2**62)


@formula
def latest_larger(records: Record, size: float) -> int:
    """When a larger move last came, or `NEVER`."""
    for place in range(records.count - 1, -1, -1):
        if records.size[place] > size:
            return int(records.time[place])
    return NEVER


@formula
def enter(records: Record, size: float, time: int) -> None:
    count: int = records.count
    while count and records.size[count - 1] <= size:
        count -= 1
    if count < _PLACES:
        records.size[count] = size
        count += 1
    # With no room the last entry stands for both, which can only shorten a later claim.
    records.time[count - 1], records.count = time, count
