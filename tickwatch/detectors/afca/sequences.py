"""Running the recurrent network over coins that each bring a different number of bars."""

import numpy as np
from numpy.typing import NDArray

from tickwatch.detectors._kernel import Floats, Ints, Records
from tickwatch.detectors.models import Network

INPUT_NAMES = ("characteristics", "portfolios", "risks")
# Candles per call: enough to pay for the call, few enough to stay in the processor's cache.
BLOCK = 2048


def run_sequences(
    network: Network, memory: NDArray[np.float32], rows: Ints, inputs: Records
) -> tuple[Floats, Floats]:
    """The fit and the scale of each input, in its unit, advancing `memory[rows[i]]`.

    Inputs come in order of time; those without a unit are passed over and give NaN. Coins do not
    meet inside the network, so step n of a block is each coin's own nth bar, whenever that was.
    """
    fits, scales = np.full((2, len(rows)), np.nan)
    ready = np.flatnonzero(~np.isnan(inputs["unit"]))
    by_coin = ready[np.argsort(rows[ready], kind="stable")]
    lengths = np.bincount(rows[ready], minlength=len(memory))
    starts = np.cumsum(lengths) - lengths
    done = 0
    while len(coins := np.flatnonzero(lengths > done)):
        if len(coins) == 1:
            # ONNX Runtime multiplies a single row by other code, which rounds differently.
            coins = coins.repeat(2)
        steps = min(int(lengths[coins].min()) - done, max(BLOCK // len(coins), 1))
        at = by_coin[starts[coins] + np.arange(done, done + steps)[:, None]]
        feed = {name: inputs[name][at] for name in INPUT_NAMES}
        fits[at], scales[at], memory[coins] = network.run({**feed, "memory": memory[coins]})
        done += steps
    return fits, scales
