"""Train the AF-CA models that ship with the package.

    python reproduce/afca_pretrained.py DATA [--out FOLDER]

`basket-2023-04/`, `hourly-collapses/` and the last three months of `hourly/` are kept for scoring.
"""

import argparse
from pathlib import Path

import numpy as np

from tickwatch.detectors.models import PRETRAINED
from tickwatch.service.sources.files import read_candles
from tickwatch.training.afca import Settings, train_afca

FOLDERS = {"afca-1h": ["hourly"], "afca-1m": ["basket-2021-05", "alts-2021-04"]}
HELD_OUT_FROM = np.datetime64("2022-10-01", "ms").astype(np.int64)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, default=PRETRAINED)
    args = parser.parse_args()
    for name, folders in FOLDERS.items():
        coins = read_candles([args.data / folder for folder in folders])
        basket = {coin.symbol: coin.rows[coin.rows["time"] < HELD_OUT_FROM] for coin in coins}
        card = train_afca(basket, coins[0].interval, args.out / name, Settings())
        print(name, card.validation, flush=True)


if __name__ == "__main__":
    main()
