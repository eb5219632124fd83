import json

import msgspec
from hypothesis import given
from hypothesis import strategies as st

from tests.service.sources.chains.harness import QUICK
from tickwatch.service.sources.chains import bitcoin, ethereum
from tickwatch.service.sources.chains.options import ChainOptions
from tickwatch.service.sources.chains.wire import EthereumBlock, MempoolMessage

OPTIONS = ChainOptions(ws_url="ws://127.0.0.1:1", rest_url="http://127.0.0.1:1", **QUICK)
BITCOIN, ETHEREUM = bitcoin.BitcoinSource(OPTIONS), ethereum.EthereumSource(OPTIONS)
KEYS = "block blocks id height timestamp tx_count extras totalFees params result number error"
ANY_JSON = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(max_size=5) | st.integers().map(hex),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(KEYS.split()), inner),
)


def test_recorded_bitcoin_blocks_join_up(real_data):
    blocks = []
    for name in ("blocks_890440-890447", "block_890448"):
        text = (real_data / "wire" / f"mempool_ws_{name}.json").read_bytes()
        message = msgspec.json.decode(text, type=MempoolMessage)
        blocks += map(bitcoin.block_of, message.blocks or [message.block])
    assert [block.height for block in blocks] == list(range(890440, 890449))
    assert [block.parent for block in blocks[1:]] == [block.hash for block in blocks[:-1]]
    assert all(block.values["fees"] > 0 for block in blocks)


def test_recorded_ethereum_blocks(real_data):
    lines = (real_data / "wire" / "eth_rpc_exchanges.jsonl").read_text().splitlines()
    exchanges = [e for e in map(json.loads, lines) if "getBlockBy" in e["request"]["method"]]
    results = [result for e in exchanges if (result := e["response"].get("result"))]
    assert results
    for result in results:
        block = ethereum.block_of(msgspec.json.decode(json.dumps(result), type=EthereumBlock))
        assert block.values["tx_count"] == len(result["transactions"])
        assert ("base_fee" in block.values) == ("baseFeePerGas" in result)


@given(st.binary() | ANY_JSON.map(json.dumps))
def test_no_message_crashes_a_reader(frame):
    for source in (BITCOIN, ETHEREUM):
        source.read(frame)
        assert -1 <= source.announced <= 2**53
