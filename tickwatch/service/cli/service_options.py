"""Flags that several commands share. Each is the setting of its name; `None` leaves it alone."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Method(StrEnum):
    repaired = "repaired"
    published = "published"


class Forecaster(StrEnum):
    AUTO = "auto"
    BASELINE = "baseline"
    LSTM = "lstm"


ConfigOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", envvar="TICKWATCH_CONFIG", help="A TOML file of settings."),
]
MethodOption = Annotated[
    Method | None,
    typer.Option(help="published runs the papers' own SCUSUM, lookout and AF-CA rule."),
]
ForecasterOption = Annotated[
    Forecaster | None,
    typer.Option(help="Default: auto, which uses whichever does better on each series."),
]
DataDirOption = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="Holds the embedded Redis and your models.")
]
ModelsDirOption = Annotated[
    Path | None,
    typer.Option(metavar="FOLDER", help="Your trained models. Default: models in the data folder."),
]
HostOption = Annotated[str | None, typer.Option(help="Where to listen. Default: 127.0.0.1.")]
PortOption = Annotated[int | None, typer.Option(help="Default: 8000; 0 picks a free one.")]
