import json

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.service.sources.chains.harness import QUICK
from tickwatch.service.sources.chains import bitcoin, ethereum
from tickwatch.service.sources.chains.options import ChainOptions
from tickwatch.service.sources.chains.source import MissingBlockError, PrunedError, RateLimitedError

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
        blocks += bitcoin.parse_message(text)
    assert [block.height for block in blocks] == list(range(890440, 890449))
    assert [block.parent for block in blocks[1:]] == [block.hash for block in blocks[:-1]]
    assert all(block.values["fees"] > 0 for block in blocks)


def test_recorded_ethereum_blocks(real_data):
    lines = (real_data / "wire" / "eth_rpc_exchanges.jsonl").read_text().splitlines()
    exchanges = [e for e in map(json.loads, lines) if "getBlockBy" in e["request"]["method"]]
    results = [result for e in exchanges if (result := e["response"].get("result"))]
    assert results
    for result in results:
        block = ethereum.parse_block(json.dumps(result).encode())
        assert block.values["tx_count"] == len(result["transactions"])
        assert ("base_fee" in block.values) == ("baseFeePerGas" in result)


@pytest.mark.parametrize(
    ("stale", "kept"), [(False, 1), (0, 1), (None, 1), ([], 1), (True, 0), (1, 0)]
)
def test_stale_is_a_boolean_or_a_number(stale, kept):
    block = {"id": "b", "height": 9, "timestamp": 5, "previousblockhash": "a", "stale": stale}
    assert len(bitcoin.parse_message(json.dumps({"blocks": [block]}))) == kept


@given(ANY_JSON.filter(lambda junk: "NaN" not in (text := json.dumps(junk)) and "Inf" not in text))
def test_a_field_that_is_not_needed_cannot_fail_a_block(junk):
    block = {"id": "b", "height": 9, "timestamp": 5, "previousblockhash": "a"}
    frame = json.dumps({"blocks": junk, "block": {**block, "tx_count": junk, "extras": junk}})
    assert bitcoin.parse_message(frame)[-1].hash == "b"
    block = {"number": "0x9", "hash": "b", "parentHash": "a", "timestamp": 5}
    spoiled = dict.fromkeys(["transactions", "gasUsed", "baseFeePerGas"], junk)
    assert ethereum.parse_block(json.dumps(block | spoiled).encode()).time == 5000


@pytest.mark.parametrize(
    ("error", "meaning"),
    [
        ({"code": -32005, "message": None}, RateLimitedError),
        ({"code": "429"}, RateLimitedError),
        ({"code": -32012, "message": "credits limited to 6000/sec"}, RateLimitedError),
        ("Too Many Requests", RateLimitedError),
        ({"code": -32602, "message": "Archive requests require a personal token"}, PrunedError),
        ({"code": -32000, "message": "block is pruned"}, PrunedError),
        ({"code": -32603, "message": "internal error"}, MissingBlockError),
    ],
)
def test_what_a_providers_error_means(error, meaning):
    raw = msgspec.Raw(json.dumps(error).encode())
    assert type(ethereum._failure("eth_getBlockByNumber", raw)) is meaning


@given(st.binary() | ANY_JSON.map(json.dumps))
def test_no_message_crashes_a_reader(frame):
    for source in (BITCOIN, ETHEREUM):
        source.read(frame)
        assert -1 <= source.announced <= 2**53
