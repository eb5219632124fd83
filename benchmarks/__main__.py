"""All benchmarks in turn: python -m benchmarks [DATA]. Run them on an idle Linux machine."""

import subprocess
import sys
from pathlib import Path

files = sorted(Path(sys.argv[1]).glob("klines/BTCUSDT-*")) if sys.argv[1:] else []
if sys.argv[1:] and not files:
    sys.exit(f"{sys.argv[1]} has no klines/BTCUSDT-* files; without DATA, candles are made up")
subprocess.run([sys.executable, "-m", "tickwatch.service.runtime.precompile"], check=True)
runs = ["kernels", *files], ["replay", *files], ["live"], ["growth"], ["idle"], ["noise"]
for name, *arguments in runs:
    print(f"\n== {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *arguments], check=True)
