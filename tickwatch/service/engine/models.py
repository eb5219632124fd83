"""The trained models at hand, and which of them serves which series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from tickwatch.detectors.afca import Afca
from tickwatch.detectors.drift import DriftModel
from tickwatch.detectors.lstm import CandleLstm, ValueLstm
from tickwatch.service.schema.series import (
    PRICE,
    VOLUME,
    is_market,
    matcher,
    series_id,
    symbol_owner,
)

# What the pretrained model of counts was trained for.
_HOURLY_COUNTS = ("*:hourly:tx_count", "custom:*:tx_count")


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    network: CandleLstm | ValueLstm | DriftModel | Afca
    pretrained: bool

    @property
    def forecaster(self) -> str:
        return "drift" if isinstance(self.network, DriftModel) else "lstm"

    @cached_property
    def patterns(self) -> tuple[str, ...]:
        """The series that the model is meant for. None at all means any."""
        settings = self.network.card.settings
        if isinstance(self.network, DriftModel):
            return (series_id(symbol_owner(str(settings["target"])), PRICE),)
        if self.pretrained and isinstance(self.network, ValueLstm):
            return _HOURLY_COUNTS
        return tuple(map(str, settings.get("series") or ()))

    @cached_property
    def _fits(self) -> Callable[[str], bool]:
        return matcher(self.patterns)

    def forecasts(self, owner: str, interval: int | None) -> bool:
        if not is_market(owner):
            return isinstance(self.network, ValueLstm) and self._fits(owner)
        return (
            isinstance(self.network, CandleLstm | DriftModel)
            and self.network.card.interval == interval
            and any(self._fits(series_id(owner, metric)) for metric in (PRICE, VOLUME))
        )


class Models:
    """A user's model goes before a pretrained one, and one for named series before one for any."""

    def __init__(self, models: Sequence[Model] = ()) -> None:
        self.all = sorted(models, key=lambda model: (model.pretrained, not model.patterns))

    def forecaster(self, owner: str, interval: int | None) -> Model | None:
        return next((model for model in self.all if model.forecasts(owner, interval)), None)

    def afca(self, interval: int) -> Afca | None:
        networks = (model.network for model in self.all)
        return next(
            (n for n in networks if isinstance(n, Afca) and n.card.interval == interval), None
        )
