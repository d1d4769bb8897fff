"""Measure speed and memory against their targets: `benchmark.py [PART]...`.

Each ratio compares two things that were timed in the same run, on one thread.
"""

import importlib
import os
import sys
from pathlib import Path

# Every module there that has a `run()`. None is imported until its turn.
PARTS = tuple(
    file.stem
    for file in sorted(Path(__file__).with_name("benchmarks").glob("*.py"))
    if "\ndef run(" in file.read_text("utf-8")
)


def main(parts: list[str]) -> int:
    """Print a line a figure. The exit status is 1 if any target is missed."""
    if unknown := set(parts) - set(PARTS):
        print(f"Unknown part {min(unknown)!r}. Choose from: {', '.join(PARTS)}.", file=sys.stderr)
        return 2
    # This must come before NumPy is imported.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    missed = False
    for part in parts or PARTS:
        for what, figure, sign, target in importlib.import_module(f"benchmarks.{part}").run():
            met = figure >= target if sign == ">=" else figure <= target
            missed |= not met
            verdict = "met" if met else "MISSED"
            print(f"{part:8} {what:74} {figure:8.2f}  {sign} {target:<5g} {verdict}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
