"""Faults at random. None of them changes the data, so a sound client ends with every bar."""

import asyncio
from collections.abc import AsyncIterator, Callable
from random import Random

from tickwatch.service.simulator.binance.faults import Faults


async def random_faults(faults: Faults, *, seed: int, interval: float) -> AsyncIterator[str]:
    """Inject a fault every `interval` seconds on average, and yield its name. Each ends the last.

    The seed fixes which faults come and how far apart. Which bar they hit depends on the host.
    """
    rng = Random(seed)
    menu = _menu(faults, rng)
    await asyncio.sleep(rng.expovariate(1 / interval))
    while True:
        name = rng.choice(list(menu))
        try:
            menu[name]()
            yield name
            await asyncio.sleep(rng.expovariate(1 / interval))
        finally:
            faults.recover()


def _menu(faults: Faults, rng: Random) -> dict[str, Callable[[], None]]:
    def after_a_drop(fault: Callable[[], None]) -> Callable[[], None]:
        def inject() -> None:
            fault()
            faults.drop_connections()

        return inject

    def switch(name: str, value: int) -> Callable[[], None]:
        return lambda: setattr(faults, name, value)

    return {
        "dropped connections": faults.drop_connections,
        "stalled connections": faults.stall_connections,
        "server shutdown": faults.announce_shutdown,
        "malformed frames": faults.send_garbage,
        "a flood of open klines": lambda: faults.flood(100),
        "a lost close": lambda: faults.lose_close(rng.choice(faults.symbols)),
        "a late close": lambda: faults.delay_close(
            rng.choice(faults.symbols), by=rng.randrange(2_000, 90_000)
        ),
        "repeated closes": switch("repeat_closes", True),
        "late open updates": switch("late_open_updates", True),
        "an unanswered SUBSCRIBE": after_a_drop(switch("ignored_subscribes", 1)),
        "refused handshakes": after_a_drop(lambda: faults.fail_handshakes(503, times=2)),
        "lagging REST": after_a_drop(switch("rest_lag", 20_000)),
        "HTTP 429": lambda: faults.fail_rest(429, retry_after=1),
        "HTTP 418": lambda: faults.fail_rest(418, retry_after=2),
        "HTTP 403": lambda: faults.fail_rest(403, retry_after=2),
        "HTTP 503": lambda: faults.fail_rest(503, times=3),
        "HTML for JSON": lambda: faults.fail_rest(200),
        "a request that hangs": lambda: faults.fail_rest("hang"),
        "an outage": faults.go_offline,
    }
