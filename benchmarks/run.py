"""Print the table of every benchmark, or of those named as arguments."""

import os
import subprocess
import sys
from pathlib import Path

BENCHMARKS = [
    *("compiled", "events", "heavy_ball", "long_runs", "networks", "sliding"),
    *("sensitivity", "passivity", "acceleration", "regret"),
]

for name in sys.argv[1:] or BENCHMARKS:
    print(f"\n## {name}\n", flush=True)
    # One thread and a fresh process, so that CPU time is wall time and no table affects the next.
    script = Path(__file__).with_name(f"{name}.py")
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, script], env=environment, check=True)
