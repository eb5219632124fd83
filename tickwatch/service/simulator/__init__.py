"""A local exchange that speaks the real protocols, plays candles at any speed and injects faults.

`clock` and `server` know nothing of any one source. `binance` and `chains` are its sites.
"""

from tickwatch.service.simulator.made_up import made_up_market
from tickwatch.service.simulator.simulator import Simulator
from tickwatch.service.simulator.venue.limits import Limits

__all__ = ["Limits", "Simulator", "made_up_market"]
