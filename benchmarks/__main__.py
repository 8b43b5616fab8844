"""`make bench`: every figure of docs/evidence/performance.md, each from a process of its own."""

import os
import subprocess
import sys

SUBJECTS = (
    "decoding",
    "integer_search",
    "start",
    "day",
    "scaling",
    "virtual_stations",
    "broadcasting",
    "rovers",
    "history",
)

for subject in sys.argv[1:] or SUBJECTS:
    print(f"\n## {subject}\n", flush=True)
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
    subprocess.run([sys.executable, "-m", f"benchmarks.{subject}"], env=environment, check=True)
