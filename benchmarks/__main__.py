"""`python -m benchmarks [PART]...`: measure each line beside its yardstick, and print both."""

import argparse
import json
import sys
from importlib import import_module

PARTS = ("model", "simulator", "startup", "realtime", "cic", "boards", "channels")


def main() -> int:
    """Run the parts that are named, or all. The exit status is 1 if a line misses its target."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--json", action="store_true", help="one JSON object for each line")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}")
    missed = 0
    for part in arguments.parts or PARTS:
        for row in import_module(f"benchmarks.{part}").measure():
            missed += not row["ok"]
            figures = (
                f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}"
                for key, value in row.items()
                if key not in ("name", "ok")
            )
            verdict = "ok  " if row["ok"] else "MISS"
            line = f"{verdict} {row['name']}: {', '.join(figures)}"
            print(json.dumps(row) if arguments.json else line, flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
