"""What every `train` command has in common: its flags, its progress and its summary."""

import importlib.util
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import platformdirs
import typer

from tickwatch.service.cli.console import notices, progress_bar, results
from tickwatch.service.schema.errors import InputError

if TYPE_CHECKING:
    from tickwatch.detectors.models import Card
    from tickwatch.training.fitting import Epoch, OnEpoch

OutOption = Annotated[
    Path | None,
    typer.Option(
        "--out",
        help="The ONNX file to write, or a folder. Default: the data folder's `models`, where a "
        "running service picks it up.",
    ),
]
DataDirOption = Annotated[
    Path | None,
    typer.Option("--data-dir", envvar="TICKWATCH_DATA_DIR", help="The service's data folder."),
]
SeedOption = Annotated[
    int, typer.Option(min=0, max=2**32 - 1, help="The same seed and data give the same model.")
]
EpochsOption = Annotated[int, typer.Option(min=1, help="The most epochs to train for.")]
SeriesOption = Annotated[
    list[str] | None,
    typer.Option(
        "--series",
        metavar="PATTERN",
        help="Serve only series with such an id, where * is a wildcard. Repeat for more.",
    ),
]


def require_pytorch() -> None:
    if not all(importlib.util.find_spec(name) for name in ("torch", "onnx")):
        raise InputError("training needs PyTorch and ONNX. In a clone: pip install '.[train]'")


def model_path(out: Path | None, data_dir: Path | None, name: str) -> Path:
    """Where to write a model. Its folder is made now, so that a mistake shows before training."""
    path = out or (data_dir or Path(platformdirs.user_data_dir("tickwatch"))) / "models"
    if path.suffix != ".onnx":
        path /= re.sub(r"[^\w-]+", "_", name)[:100] + ".onnx"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path.parent}: {error.strerror}") from None
    return path


@contextmanager
def plain_errors() -> Iterator[None]:
    from tickwatch.training.fitting import TrainingError

    try:
        yield
    except TrainingError as error:
        raise InputError(str(error)) from None
    except OSError as error:
        raise InputError(f"cannot write the model: {error}") from None


@contextmanager
def training(description: str) -> Iterator["OnEpoch"]:
    """Show epochs as they end."""
    with plain_errors(), progress_bar() as bar:
        task = bar.add_task(description, total=None)

        def show(epoch: "Epoch") -> None:
            bar.update(task, completed=epoch.number, total=epoch.of)
            notices.print(
                f"Epoch {epoch.number} of {epoch.of}: training loss {epoch.training_loss:.4f}, "
                f"validation loss {epoch.validation_loss:.4f}"
            )

        yield show


def report(path: Path, card: "Card") -> None:
    results.print(f"Wrote {path} and its card, from {card.data.rows:,} rows. On validation data:")
    width = max(map(len, card.validation), default=0)
    for name, score in card.validation.items():
        results.print(f"  {name:{width}}  {score:.4g}")
