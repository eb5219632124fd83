"""The registry of stages. Each may read the columns of those before it."""

from tickwatch.service.engine.stage import Stage
from tickwatch.service.engine.stages import (
    afca,
    baseline,
    gaps,
    general,
    horizon,
    lookout,
    moves,
    neural,
    peg,
    pump,
    readings,
    scusum,
    stuck,
)

# The two networks come first, since they take longest and need nothing but ticks.
STAGES: list[type[Stage]] = [
    neural.Network,
    afca.OwnMoves,
    stuck.StuckPrices,
    moves.LargeMoves,
    peg.Pegs,
    pump.Spikes,
    pump.Pumps,
    baseline.Baseline,
    horizon.Horizon,
    general.General,
    readings.ReadingForecasts,
    readings.ReadingRanks,
    lookout.Lookout,
    scusum.Scusum,
    scusum.PublishedScusum,
    neural.Selection,
    lookout.Sudden,
    scusum.Gaps,
    scusum.Sustained,
    gaps.VenueGaps,
]


def detectors() -> list[str]:
    """The names of the probabilities that history and the track record keep."""
    basket_last = sorted(STAGES, key=lambda stage: stage.scope == "basket")
    return list(dict.fromkeys(stage.detector for stage in basket_last if stage.detector))
