"""The parts of each provider's messages that we read. Unknown fields are ignored."""

from typing import Annotated, Any

import msgspec

LATEST_SECOND = 2**33  # In the year 2242.

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**53)]
Quantity = Annotated[str, msgspec.Meta(pattern="^0x[0-9a-fA-F]{1,64}$")]
_Height = Annotated[str, msgspec.Meta(pattern="^0x[0-9a-fA-F]{1,13}$")]


class _Extras(msgspec.Struct, rename="camel"):
    total_fees: Annotated[float, msgspec.Meta(ge=0)] | None = None


class BitcoinBlock(msgspec.Struct):
    id: str
    height: _Count
    timestamp: Annotated[int, msgspec.Meta(ge=0, le=LATEST_SECOND)]
    tx_count: _Count
    previousblockhash: str | None = None
    extras: _Extras | None = None
    stale: bool | None = None


class MempoolMessage(msgspec.Struct):
    block: BitcoinBlock | None = None
    blocks: list[BitcoinBlock] = []


class EthereumHeader(msgspec.Struct, rename="camel"):
    number: _Height


class EthereumBlock(EthereumHeader, rename="camel"):
    hash: str
    parent_hash: str
    timestamp: Annotated[str, msgspec.Meta(pattern="^0x[01]?[0-9a-fA-F]{1,8}$")]
    transactions: list[msgspec.Raw] | None = None
    gas_used: Quantity | None = None
    base_fee_per_gas: Quantity | None = None


class RpcError(msgspec.Struct):
    code: Any = None
    message: str = ""


class _Notice(msgspec.Struct):
    result: EthereumHeader


class RpcMessage(msgspec.Struct):
    id: int | None = None
    result: msgspec.Raw = msgspec.Raw(b"null")
    error: RpcError | None = None
    params: _Notice | None = None
