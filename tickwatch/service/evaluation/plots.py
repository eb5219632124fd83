"""Pictures of an evaluation. Needs Matplotlib."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tickwatch.detectors._kernel import Floats
from tickwatch.detectors.lstm.quality import TAILS, tail_shares
from tickwatch.service.evaluation.forecasts import Quality
from tickwatch.service.evaluation.hindsight import Hindsight


def plot_forecasts(folder: Path, qualities: Sequence[Quality]) -> None:
    """One file for each series: the posterior forecast check, then loss and coverage by horizon."""
    for series in dict.fromkeys(quality.series for quality in qualities):
        figure = Figure((13, 4), layout="constrained")
        check, loss, cover = figure.subplots(1, 3)
        own = [quality for quality in qualities if quality.series == series and quality.horizons]
        _posterior_check(check, ((quality.model, quality.horizons[0].pits) for quality in own))
        for quality in own:
            steps = [each.horizon for each in quality.horizons]
            loss.plot(steps, [each.pinball_vs_baseline for each in quality.horizons], "o-")
            cover.plot(steps, [each.coverage_90 for each in quality.horizons], "o-")
        cover.axhline(0.9, color="grey", linewidth=1)
        loss.set(title="Pinball loss over the baseline's", xlabel="Steps ahead")
        cover.set(title="Share inside the 90% band", xlabel="Steps ahead")
        _save(figure, folder, series)


def plot_hindsight(folder: Path, found: Hindsight) -> None:
    figure = Figure((5, 4), layout="constrained")
    _posterior_check(figure.subplots(), [(found.model, found.pits)])
    _save(figure, folder, f"{found.series} {found.model}")


def _posterior_check(axes: Axes, models: Iterable[tuple[str, Floats]]) -> None:
    for name, pits in models:
        lower, upper = tail_shares(pits)
        [line] = axes.plot(TAILS, lower, label=f"{_plain(name)}, lower tail")
        axes.plot(TAILS, upper, "--", color=line.get_color(), label=f"{_plain(name)}, upper tail")
    axes.plot(TAILS, TAILS, color="grey", linewidth=1)
    axes.set(title="Posterior forecast check", xlabel="Promised share", ylabel="Achieved share")
    axes.legend()


def _plain(text: str) -> str:
    return text.replace("$", r"\$")


def _save(figure: Figure, folder: Path, title: str) -> None:
    figure.suptitle(_plain(title))
    figure.savefig(folder / (re.sub(r"[^\w-]+", "_", title)[:200] + ".png"), dpi=110)
