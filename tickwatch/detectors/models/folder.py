"""Finding models in a folder."""

from pathlib import Path

PRETRAINED = Path(__file__).parent.parent / "pretrained"


def list_models(folder: Path = PRETRAINED) -> list[Path]:
    """The ONNX files of a folder, by name. A folder that does not exist holds none."""
    return sorted(path for path in folder.glob("*.onnx") if not path.name.startswith("."))


def pretrained(name: str) -> Path:
    """The path of a model that ships with the package, such as `candles-1m`."""
    return PRETRAINED / f"{name}.onnx"
