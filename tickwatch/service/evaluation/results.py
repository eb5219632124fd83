"""An evaluation's results, as tables and as JSON."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import msgspec
from rich import box
from rich.table import Table

from tickwatch.service.evaluation.afca import AfcaQuality
from tickwatch.service.evaluation.forecasts import Quality
from tickwatch.service.evaluation.hindsight import Hindsight

_COLUMNS = ("Ahead", "Forecasts", "CRPS", "Pinball", "÷ baseline", "90% band", "T")
_SHOWN_TIMES = 5


@dataclass(slots=True)
class Results:
    forecasts: list[Quality] = field(default_factory=list)
    afca: dict[str, AfcaQuality] = field(default_factory=dict)
    reconstructions: list[Hindsight] = field(default_factory=list)

    def as_json(self) -> str:
        def without_pits(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            return {name: value for name, value in pairs if name != "pits"}

        return msgspec.json.encode(asdict(self, dict_factory=without_pits)).decode()

    def as_text(self) -> Iterator[Table | str]:
        for series in dict.fromkeys(quality.series for quality in self.forecasts):
            own = [quality for quality in self.forecasts if quality.series == series]
            yield series
            yield _table(own)
            yield from (f"{q.model}: {_rates(q.alert_rates)}" for q in own if q.alert_rates)
            yield ""
        for name, basket in self.afca.items():
            yield (
                f"{name} on {basket.coins} coins: R² {basket.r2:.4f}, where a market beta has "
                f"{basket.r2_market_beta:.4f}; {_rates(basket.rates)}"
            )
        for found in self.reconstructions:
            yield (
                f"{found.model} on {found.series}: T {found.tail_error:.2f}. "
                f"{len(found.outside):,} of {found.points:,} points lie outside its "
                f"{found.credible:.1%} interval. "
                f"The furthest: {', '.join(found.outside[:_SHOWN_TIMES]) or 'none'}."
            )


def _table(qualities: list[Quality]) -> Table:
    table = Table("Model", box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1))
    for name in _COLUMNS:
        table.add_column(name, justify="right")
    for quality in qualities:
        for h in quality.horizons:
            losses = f"{h.crps:.4g}", f"{h.pinball:.4g}", f"{h.pinball_vs_baseline:.3f}"
            checks = f"{h.coverage_90:.1%}", f"{h.tail_error:.2f}"
            table.add_row(quality.model, str(h.horizon), f"{h.forecasts:,}", *losses, *checks)
    return table


def _rates(rates: dict[float, float]) -> str:
    ratios = ", ".join(f"{ratio:.2f} at {level:g}" for level, ratio in rates.items())
    return f"alerts over their promise: {ratios}"
