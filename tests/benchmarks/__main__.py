"""Time mvmodels beside R and its Python peers, and check that the answers agree."""

import argparse
import os
import platform
import sys

from tests.benchmarks import (
    equations,
    factors,
    floors,
    growth,
    optima,
    peers,
    reading,
    scale,
    speed,
)

PARTS = {
    part.__name__.rpartition(".")[2]: part.run
    for part in (speed, peers, factors, equations, floors, reading, growth, scale, optima)
}


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; all by default"
    )
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for part in parts:
        print(f"\n{PARTS[part]().as_markdown()}")
        sys.stdout.flush()


if __name__ == "__main__":
    main()
