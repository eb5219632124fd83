import pytest

from tickwatch.service import pacing
from tickwatch.service.pacing import AdaptivePacer, Backoff


@pytest.fixture
def clock(monkeypatch):
    """The host's time, which only sleeping moves."""
    now = [100.0]

    async def sleep(seconds):
        now[0] += seconds + 1e-9

    monkeypatch.setattr(pacing, "monotonic", lambda: now[0])
    monkeypatch.setattr(pacing.asyncio, "sleep", sleep)
    return now


def test_backoff_doubles_up_to_its_limit():
    backoff = Backoff(1, 5)
    assert [backoff.next() for _ in range(5)] == [1, 2, 4, 5, 5]
    backoff.reset()
    assert backoff.next() == 1


@pytest.mark.parametrize(("allowed", "window"), [(6, 1), (1, 1), (300, 60)])
async def test_the_rate_settles_near_a_limit_that_is_not_told(clock, allowed, window):
    pacer, start = AdaptivePacer(1 / 15, pause=1), clock[0]
    used, refused = {}, 0
    while clock[0] < start + 1200:
        await pacer.wait()
        slot = (clock[0] - start) // window
        if used.get(slot, 0) < allowed:
            used[slot] = used.get(slot, 0) + 1
            pacer.accepted()
        else:
            refused += 1
            pacer.refused()
    accepted = sum(used.values())
    assert accepted > 0.7 * 1200 * allowed / window
    assert refused < 0.07 * accepted


async def test_refusals_in_flight_count_once_and_retry_after_is_kept(clock):
    pacer, start = AdaptivePacer(0.1, pause=1), clock[0]
    for _ in range(50):
        pacer.refused(30)
    await pacer.wait()
    await pacer.wait()
    assert clock[0] - start == pytest.approx(30.15)
    for _ in range(100):
        pacer.accepted()
    assert not pacer.is_slowed
