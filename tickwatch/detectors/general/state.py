"""The settings, all that is kept for one series, and what is said of each point."""

from typing import NamedTuple

from tickwatch.detectors._kernel import record
from tickwatch.detectors.forecast import SCORED
from tickwatch.detectors.general.audit import AUDIT, HORIZONS
from tickwatch.detectors.general.centre import CENTRE
from tickwatch.detectors.general.clock import CLOCK
from tickwatch.detectors.general.governor import GOVERNOR
from tickwatch.detectors.general.luck import LUCK
from tickwatch.detectors.general.outliers import OUTLIERS, WARM_UP
from tickwatch.detectors.general.ranking import RANKING
from tickwatch.detectors.general.rarity import RARITY
from tickwatch.detectors.general.scale import SCALE
from tickwatch.detectors.scusum import SHIFT, ScusumSettings, scusum_type
from tickwatch.detectors.shape import SHAPE


class GeneralSettings(NamedTuple):
    mask_anomalies: bool = False
    mask_below: float = 5e-4
    longest_mask: int = 3  # Points in a row. More than that is a new level.
    warm_up: int = WARM_UP
    # The errors are standardised already, so two charts would be the same one twice.
    scusum: ScusumSettings = ScusumSettings(slow_beta=0.6, slow_share=0.999, warm_up=100)


# A fresh state is all zeros. Values are kept in `unit`s, so that the single precision of the
# larger arrays suits a series of any size.
GENERAL = record(
    seen="i8",
    unit="f8",  # The size of the first value that is not 0.
    last_value="f8",
    last_step="i8",  # Of the last value that the centre learned.
    lowest="f8",
    tick="f8",
    masked="i8",
    clock=CLOCK,
    outliers=OUTLIERS,
    centre=CENTRE,
    scale=SCALE,
    shape=SHAPE,
    audits=(AUDIT, len(HORIZONS)),
    luck=LUCK,
    rarity=RARITY,
    rarity_governor=GOVERNOR,
    shift_governor=GOVERNOR,
    ranking=RANKING,
    scusum=scusum_type(GeneralSettings().scusum),
)

JUDGED = record(
    **{name: SCORED[name] for name in SCORED.names or ()},
    probability="f8",  # The chance, per point, of a surprise this large.
    shift=SHIFT,  # Its `total` is in standardised errors.
    score="f8",
)
