"""A long fault run: python -m tests.faults DEPLOYMENT FILE... --start TIME --minutes N"""

import argparse
import asyncio
import json
import tempfile
from dataclasses import replace
from pathlib import Path

from tests.faults.deployments import DEPLOYMENTS, embedded, upgrade
from tests.faults.run import run
from tests.faults.verifier import verify
from tickwatch.service.schema.ticks import MINUTE
from tickwatch.service.schema.times import parse_time
from tickwatch.service.sources.files import read_candles


async def main(arguments, folder):
    start, calm, deploy = parse_time(arguments.start), embedded, DEPLOYMENTS[arguments.deployment]
    if arguments.release:
        calm, deploy = upgrade(arguments.release, kills=0), upgrade(arguments.release, kills=5)
    end = start + arguments.minutes * MINUTE
    candles = [replace(c, rows=c.rows[c.rows["time"] < end]) for c in read_candles(arguments.files)]
    quiet, *_ = await run(calm, folder / "quiet", candles, start=start, speed=1200)
    faulty, faults, takeovers = await run(
        deploy, folder / "faulty", candles, start=start, speed=arguments.speed, seed=arguments.seed
    )
    report = {"faults": faults.total(), "by kind": faults, "takeovers, s": takeovers}
    print(json.dumps(report | verify(quiet, faulty), indent=1))


parser = argparse.ArgumentParser(usage=__doc__)
parser.add_argument("deployment", choices=DEPLOYMENTS)
parser.add_argument("files", nargs="+", type=Path)
parser.add_argument("--start", required=True)
parser.add_argument("--release", type=Path, help="upgrade one server from this checkout")
parser.add_argument("--minutes", type=int, default=600)
parser.add_argument("--speed", type=float, default=240)
parser.add_argument("--seed", type=int, default=0)
with tempfile.TemporaryDirectory() as scratch:
    asyncio.run(main(parser.parse_args(), Path(scratch)))
