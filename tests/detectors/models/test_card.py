import json
from dataclasses import replace

from tickwatch.detectors.models import Card, DataSpan, Features

CARD = Card(
    kind="candles",
    features=Features("candles", 1),
    interval=60_000,
    data=DataSpan(("BTCUSDT",), 0, 1, 2),
    settings={"hidden": 32, "series": ()},
    sha256="ab" * 32,
)


def test_the_digest_does_not_depend_on_the_files_layout():
    relaid = json.dumps(json.loads(CARD.to_json()), sort_keys=True)
    assert Card.from_json(relaid).digest == CARD.digest


def test_the_digest_is_the_same_in_every_release():
    assert CARD.digest == "2f1b0fd54f29fed6"


def test_other_weights_or_settings_have_another_digest():
    others = [replace(CARD, sha256="cd" * 32), replace(CARD, settings={"hidden": 16})]
    assert len({card.digest for card in [CARD, *others]}) == 3
