"""The paper's three kinds of layer. Each maps (time, batch, width) and carries a flat memory."""

from typing import Any, Literal

import torch
from torch import Tensor, nn

LayerKind = Literal["linear", "lstm", "af-lstm"]

# Keys are bounded so that the running sums of their exponentials stay within float32.
_LARGEST_KEY = 15.0


class Layer(nn.Module):
    """`forward(x, memory)` gives the output and the next memory. A fresh memory is all zeros."""

    memory: int = 0


class LinearLayer(Layer):
    def __init__(self, inputs: int, outputs: int, *, hidden: bool, bias: bool = True) -> None:
        super().__init__()
        self.affine = nn.Linear(inputs, outputs, bias=bias)
        self.activation = nn.Sequential(nn.BatchNorm1d(outputs), nn.ReLU()) if hidden else None

    def forward(self, x: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        y = self.affine(x)
        if self.activation is not None:
            y = self.activation(y.flatten(0, 1)).view_as(y)
        return y, memory


class LstmLayer(Layer):
    """An LSTM with an affine read-out."""

    def __init__(self, inputs: int, width: int, outputs: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(inputs, width)
        self.read_out = nn.Linear(width, outputs)
        self.memory = 2 * width

    def forward(self, x: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        width = self.lstm.hidden_size
        carried = memory[None, :, :width].contiguous(), memory[None, :, width:].contiguous()
        y, (hidden, cell) = self.lstm(x, carried)
        return self.read_out(y), torch.cat([hidden[0], cell[0]], dim=1)


class AttentionFree(Layer):
    """AF(X)_t = affine(sigmoid(Q_t) · Σ_j exp(K_j + w_tj) V_j / Σ_j exp(K_j + w_tj)), for j ≤ t.

    The position bias is w_tj = (t - j) log λ with λ learned, so both sums are running ones.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.query, self.key, self.value, self.read_out = (nn.Linear(width, width) for _ in "qkvo")
        self.decay_logit = nn.Parameter(torch.zeros(()))
        self.width = width
        self.memory = 2 * width

    def forward(self, x: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        weights = self.key(x).clamp(-_LARGEST_KEY, _LARGEST_KEY).exp()
        terms = torch.cat([weights * self.value(x), weights], dim=2)
        sums = _running_sums(terms, memory, self.decay_logit.sigmoid(), self.memory)
        context = sums[..., : self.width] / sums[..., self.width :]
        return self.read_out(self.query(x).sigmoid() * context), sums[-1]


class AfLstmLayer(Layer):
    """A = AF(Wx + b); AF-LSTM(x) = affine(LSTM(LN(ReLU(LN(A)) · LN(A))))."""

    def __init__(self, inputs: int, width: int, outputs: int) -> None:
        super().__init__()
        self.embed = nn.Linear(inputs, width)
        self.attention = AttentionFree(width)
        self.filter_norm, self.signal_norm, self.product_norm = (
            nn.LayerNorm(width) for _ in range(3)
        )
        self.lstm = LstmLayer(width, width, outputs)
        self.memory = self.attention.memory + self.lstm.memory

    def forward(self, x: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        split = self.attention.memory
        attended, sums = self.attention(self.embed(x), memory[:, :split])
        filtered = self.filter_norm(attended).relu() * self.signal_norm(attended)
        y, carried = self.lstm(self.product_norm(filtered), memory[:, split:])
        return y, torch.cat([sums, carried], dim=1)


def make_layer(kind: LayerKind, inputs: int, width: int, outputs: int, *, hidden: bool) -> Layer:
    """`width` is the size of a recurrent layer's inside. Only a hidden linear layer gets a ReLU."""
    if kind == "linear":
        return LinearLayer(inputs, outputs, hidden=hidden)
    return (LstmLayer if kind == "lstm" else AfLstmLayer)(inputs, width, outputs)


def _running_sums(terms: Tensor, before: Tensor, decay: Tensor, width: int) -> Tensor:
    """S_t = λ S_{t-1} + terms_t, from S_0 = `before`."""
    if torch.onnx.is_in_onnx_export():
        identity = torch.eye(width)[None]
        sums: Tensor = _LinearRecurrence.apply(  # type: ignore[no-untyped-call]
            terms, identity, decay * identity, before[None], width
        )
        return sums[:, 0]
    return _decayed_sums(terms, before, decay)


def _decayed_sums(terms: Tensor, before: Tensor, decay: Tensor) -> Tensor:
    steps = torch.arange(len(terms) + 1)
    biases = (decay ** (steps[1:, None] - steps).clamp(min=0)).tril(1)
    sums: Tensor = torch.tensordot(biases, torch.cat([before[None], terms]), dims=1)
    return sums


class _LinearRecurrence(torch.autograd.Function):
    """Exports the running sums as one ONNX RNN node without an activation.

    That is linear in time, and rounds the same wherever a sequence is cut.
    """

    @staticmethod
    def forward(
        _: Any, terms: Tensor, identity: Tensor, decay: Tensor, before: Tensor, width: int
    ) -> Tensor:
        return _decayed_sums(terms, before[0], decay[0, 0, 0])[:, None]

    @staticmethod
    def symbolic(graph: Any, terms: Any, identity: Any, decay: Any, before: Any, width: int) -> Any:
        absent = graph.op("prim::Constant")
        absent.setType(torch.OptionalType.ofTensor())
        return graph.op(
            "RNN",
            *(terms, identity, decay, absent, absent, before),
            hidden_size_i=width,
            activations_s=["Affine"],
            activation_alpha_f=[1.0],
            activation_beta_f=[0.0],
        )
