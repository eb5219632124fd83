import pytest

torch = pytest.importorskip("torch")

from tickwatch.detectors.models import Card, DataSpan, Features, load_model  # noqa: E402
from tickwatch.training.export import export_model  # noqa: E402
from tickwatch.training.fitting import TrainingError  # noqa: E402

CARD = Card(kind="toy", features=Features("toy", 1), interval=1, data=DataSpan(("a",), 0, 9, 10))


class Recurrent(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.lstm = torch.nn.LSTM(2, 4)

    def forward(self, x):
        return self.lstm(x)[0]


class FreezesItsBatchSize(torch.nn.Module):
    def forward(self, x):
        return x / len(x[0].tolist())


def export(module, path):
    torch.manual_seed(0)
    return export_model(
        module,
        path,
        CARD,
        example=lambda size: {"x": torch.randn(size + 1, size, 2)},
        outputs=["y"],
        dynamic_axes={"x": {0: "time", 1: "batch"}},
    )


def test_an_export_loads_and_holds_no_local_path(tmp_path):
    card = export(Recurrent(), tmp_path / "toy.onnx")
    loaded, network = load_model(tmp_path / "toy.json", kind="toy", features=CARD.features)
    assert loaded == card
    assert network.inputs == ("x",)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["toy.json", "toy.onnx"]
    assert b".py" not in (tmp_path / "toy.onnx").read_bytes()


def test_a_graph_that_differs_from_its_module_is_not_written(tmp_path):
    with pytest.raises(TrainingError, match="disagree on 'y' for a batch of 1"):
        export(FreezesItsBatchSize(), tmp_path / "toy.onnx")
    assert not list(tmp_path.iterdir())
