"""Reading the state that format 1 stored, as the parts of a checkpoint.

Format 1 kept an owner's state in four values. Each was a digest of its layout and settings, a
CRC-32, and several records in a row. `format1.json` has the layouts, and must never change.
"""

import hashlib
import json
import zlib
from collections import namedtuple
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, TypeAlias

import msgspec
import numpy as np

from tickwatch.detectors._kernel import Records
from tickwatch.service.engine.pending import PendingBars
from tickwatch.service.engine.runner import SUMMARY
from tickwatch.service.engine.scores import Scores
from tickwatch.service.engine.stage import Setup
from tickwatch.service.engine.stages import afca, detectors
from tickwatch.service.engine.state import Saved, copy_fields
from tickwatch.service.engine.statistics import field_of, summary_type
from tickwatch.service.schema.series import ITSELF, PRICE, VOLUME
from tickwatch.service.schema.ticks import CANDLE, MINUTE, blank_candles

Stored: TypeAlias = Mapping[str, Mapping[str, bytes]]

_LAYOUTS = json.loads(Path(__file__).with_suffix(".json").read_text())
_CANDLE = np.dtype(CANDLE.descr[:6])
# The settings that went into the digests, where a user could not change them.
# fmt: off
_BASELINES = (
    (True, False, True, 30, 1.0, 0.0, 0.98, 0.0, 0.0, 0.0, 0.0, True, 1440, 0.0010416666666666667,
     60, 0.002, 0.2, 0.025, 0.0005, 0.42, 0.47),
    (True, True, False, 30, 0.006, 0.0, 0.98, 0.28, 0.75, 0.08, 0.99, False, 1440,
     0.0020833333333333333, 60, 0.006, 0.1, 0.01, 0.0005, 0.1, 0.5),
)
# fmt: on
_SCUSUM_FIELDS = "window local_memory local_beta slow_memory slow_beta slow_share warm_up"
ScusumSettings = namedtuple("ScusumSettings", _SCUSUM_FIELDS)  # type: ignore[misc]
_GENERAL = (0.0005, 3, 24, ScusumSettings(1, 60.0, 0.8, 10000.0, 0.6, 0.999, 100))  # type: ignore[call-arg]


class _Waiting(msgspec.Struct, array_like=True):
    watermark: int
    owners: list[str]
    index: bytes
    candles: bytes
    price: bytes
    volume: bytes
    sizes: list[int]


def row_type(is_market: bool) -> np.dtype[np.void]:
    return _type(_LAYOUTS["bar_row" if is_market else "point_row"], align=False)


def read_incidents(stored: Stored) -> bytes:
    return _unwrap(stored["shared"].get("incidents"), "incidents", 1) or b""


def read_state(stored: Stored, setup: Setup) -> list[Saved]:
    """All that is intact and was made under `setup` or the defaults. The rest will be rebuilt."""
    watch = {"clock": _layout("clock"), **dict.fromkeys(setup.metrics, _layout("watch"))}
    watched, watches = _table(stored["watch"], watch)
    owners = list(dict.fromkeys([*watched, *stored["watch"], *stored["core"]]))
    summaries = np.zeros(len(owners), summary_type(setup.metrics, detectors()))
    intact, parts = summaries[: len(watched)], [Saved(SUMMARY, owners, summaries)]
    intact["clock"] = watches["clock"]
    for metric in setup.metrics:
        series = intact[field_of(metric)]
        copy_fields(watches[metric], series["latest"], {})
        copy_fields(watches[metric], series["tallies"], {})
        series["tallies"]["scusum"]["last_below"] = watches[metric]["scusum_last_below"]
        runs = np.zeros(len(watched), [("run_last", "i8"), ("run_rank", "i8")])
        copy_fields(watches[metric], runs, {})
        parts.append(Saved(f"sustained:{metric}", watched, runs))
    parts += _neural(stored["neural"], setup)
    if setup.interval is None:
        return [*parts, *_general(stored)]
    clocks = dict(zip(owners, summaries["clock"], strict=True))
    return [*parts, *_core(stored["core"], setup), *_basket(stored, setup, clocks)]


def _core(stored: Mapping[str, bytes], setup: Setup) -> Iterator[Saved]:
    chosen, memory = setup.options.scusum, setup.options.lookout.memory
    tried = {memory, 2000.0}, {chosen.window, 1}, {chosen.local_beta, 0.8}, {chosen.slow_beta, 2.0}
    for memory, window, local, slow in product(*tried):
        settings: dict[str, dict[str, Any]] = {
            "baseline": {},
            "lookout": {"memory": memory},
            "scusum": {"window": window, "local_beta": local, "slow_beta": slow},
        }
        columns = {f"{m} {name}": _layout(name, window) for m in setup.metrics for name in settings}
        scusum = (window, 60.0, local, 10000.0, slow, 0.6, 1000)
        owners, rows = _table(stored, columns, *_BASELINES, (500, memory), scusum)
        for metric, name in product(setup.metrics, settings):
            yield Saved(f"{name}:{metric}", owners, rows[f"{metric} {name}"], 1, settings[name])


def _general(stored: Stored) -> Iterator[Saved]:
    for masks in (False, True):
        settings, meaning = {"mask_anomalies": masks}, (masks, *_GENERAL)
        owners, rows = _table(stored["core"], {"state": _layout("general")}, meaning)
        yield Saved(f"general:{ITSELF}", owners, rows["state"], 1, settings)
        pools, rows = _table(stored["shared"], {"pool": _layout("pool")}, meaning)
        yield Saved(f"general:{ITSELF}:shared", pools, rows["pool"], 1, settings)


def _neural(stored: Mapping[str, bytes], setup: Setup) -> Iterator[Saved]:
    memories = {setup.options.lookout.memory, 2000.0}
    for model, memory in product(setup.models.all, memories):
        card, today = model.network.card, model.network.state_dtype
        if card.kind == "afca":
            continue
        size = today["returns" if card.kind == "drift" else "hidden"].shape[0]
        columns = {"network": _layout(card.kind, size)}
        columns |= dict.fromkeys(setup.metrics, _layout("contest"))
        owners, rows = _table(stored, columns, card.sha256, (500, memory))
        settings: dict[str, Any] = {"model": card.digest}
        yield Saved(f"network:{next(iter(setup.metrics))}", owners, rows["network"], 1, settings)
        for metric in setup.metrics:
            yield Saved(
                f"selection:{metric}", owners, rows[metric], 1, settings | {"memory": memory}
            )


def _basket(stored: Stored, setup: Setup, clocks: Mapping[str, Any]) -> Iterator[Saved]:
    meaning = "waiting", _CANDLE.descr, _layout("reading").descr
    fields = _unwrap(stored["shared"].get("waiting"), *meaning)
    sizes = np.zeros(1, afca.SIZES)
    if fields:
        waiting = msgspec.msgpack.decode(fields, type=_Waiting)
        sizes["sizes"][0, afca.RECENT_BARS - len(waiting.sizes) :] = waiting.sizes
        yield from _pending(waiting, clocks).save()
    if network := setup.models.afca(MINUTE):
        kind = _layout("afca", network.card.setting("memory", int))
        owners, rows = _table(stored["basket"], {"coin": kind}, network.card.sha256)
        settings = {"model": network.card.digest}
        yield Saved(f"afca:{PRICE}", owners, rows["coin"].view([("network", kind)]), 1, settings)
        yield Saved(f"afca:{PRICE}:shared", [""], sizes, 1, settings)


def _pending(waiting: _Waiting, clocks: Mapping[str, Any]) -> PendingBars:
    index = np.frombuffer(waiting.index, np.int64)
    candles = blank_candles(len(index))
    copy_fields(np.frombuffer(waiting.candles, _CANDLE), candles, {})
    own = [clocks[waiting.owners[number]] for number in index.tolist()]
    seen, enrolled, live_from = (
        np.array([clock[name] for clock in own], np.int64)
        for name in ("seen", "enrolled", "live_from")
    )
    later = np.array([np.count_nonzero(index[k + 1 :] == n) for k, n in enumerate(index)], np.int64)
    common = {
        "ordinal": seen - later,
        "interval": np.full(len(index), MINUTE),
        "backfilled": (enrolled > 0) & (candles["time"] + MINUTE <= live_from),
    }
    readings = {}
    for metric, packed in ((PRICE, waiting.price), (VOLUME, waiting.volume)):
        old = np.frombuffer(packed, _layout("reading"))
        same = ("value", "previous", "span", "quantiles", "pit", "p_lookout", "p_scusum", "score")
        readings[metric] = common | {name: old[name] for name in same}
        readings[metric]["probability"] = np.fmin(old["p_lookout"], old["p_scusum"])
        readings[metric]["alerted"] = (old["lookout_rank"] | old["scusum_rank"]) > 0
    pending = PendingBars()
    pending.watermark = waiting.watermark
    pending.scores = Scores(waiting.owners, index, candles, readings)
    return pending


def _table(
    stored: Mapping[str, bytes], columns: Mapping[str, np.dtype[np.void]], *meaning: object
) -> tuple[Sequence[str], dict[str, Records]]:
    """The owners whose value has these columns and this meaning, and each column's rows."""
    stamp = _stamp({name: kind.descr for name, kind in columns.items()}, *meaning)
    kind = np.dtype([(f"f{k}", column) for k, column in enumerate(columns.values())])
    checked = ((owner, _checked(value, stamp)) for owner, value in stored.items())
    found = {owner: fields for owner, fields in checked if fields and len(fields) == kind.itemsize}
    rows = np.frombuffer(b"".join(found.values()), kind)
    return list(found), {name: rows[f"f{k}"].copy() for k, name in enumerate(columns)}


def _unwrap(value: bytes | None, *meaning: object) -> bytes | None:
    return _checked(value or b"", _stamp(*meaning))


def _stamp(*meaning: object) -> bytes:
    return hashlib.blake2b(repr(meaning).encode(), digest_size=8).digest()


def _checked(value: bytes, stamp: bytes) -> bytes | None:
    intact = value.startswith(stamp) and value[8:12] == zlib.crc32(value[12:]).to_bytes(4)
    return value[12:] if intact else None


def _layout(name: str, size: int = 0) -> np.dtype[np.void]:
    return _type(_LAYOUTS[name], size)


def _type(fields: Mapping[str, Any], size: int = 0, *, align: bool = True) -> np.dtype[np.void]:
    """A field is a type, or a list of a type and a shape. `size` depends on a setting or model."""
    described = []
    for name, field in fields.items():
        base, *shape = field if isinstance(field, list) else [field]
        kind = _type(base, size, align=align) if isinstance(base, dict) else base
        described.append((name, kind, tuple(size if n == "size" else n for n in shape)))
    return np.dtype(described, align=align)
