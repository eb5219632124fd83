import pytest
import torch

from tickwatch.training.afca.layers import AfLstmLayer, AttentionFree
from tickwatch.training.afca.model import Architecture, BetaNetwork


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def test_the_attention_free_block_equals_its_formula():
    block, x = AttentionFree(4), torch.randn(9, 3, 4)
    query, key, value = block.query(x), block.key(x), block.value(x)
    expected = []
    for t in range(len(x)):
        bias = (t - torch.arange(t + 1.0)) * block.decay_logit.sigmoid().log()
        weights = (key[: t + 1] + bias[:, None, None]).softmax(dim=0)
        expected.append(block.read_out(query[t].sigmoid() * (weights * value[: t + 1]).sum(dim=0)))
    torch.testing.assert_close(block(x, torch.zeros(3, block.memory))[0], torch.stack(expected))


def test_the_af_lstm_layer_equals_its_formula():
    layer, x = AfLstmLayer(5, 4, 2), torch.randn(9, 3, 5)

    def norm(values):
        return torch.nn.functional.layer_norm(values, (4,))

    attended = norm(layer.attention(layer.embed(x), torch.zeros(3, 8))[0])
    expected = layer.lstm.read_out(layer.lstm.lstm(norm(attended.relu() * attended))[0])
    torch.testing.assert_close(layer(x, torch.zeros(3, layer.memory))[0], expected)


@pytest.mark.parametrize("layer", ["linear", "lstm", "af-lstm"])
@pytest.mark.parametrize("depth", range(4))
def test_carried_memory_continues_a_sequence(layer, depth):
    network = BetaNetwork(Architecture(layer=layer, depth=depth), 5, 2).eval()
    x, empty = torch.randn(12, 3, 5), torch.zeros(3, network.memory)
    first, memory = network(x[:7], empty)
    joined = torch.cat([first, network(x[7:], memory)[0]])
    assert len(network.layers) == depth + 1
    torch.testing.assert_close(joined, network(x, empty)[0])
