"""Two workers against one on a simulation, by the wall clock. It needs two idle cores.

Whole commands are timed, with their start-up. They take turns, and each keeps its best.
"""

import argparse
import subprocess
import sys
import time

TARGET = 1.7


def timed(bursts: int, workers: int) -> tuple[float, bytes]:
    command = [sys.executable, "-m", "harness", "simulate", "--ebn0-db", "10", "--json"]
    options = ["--bursts", str(bursts), "--workers", str(workers)]
    began = time.perf_counter()
    done = subprocess.run(command + options, capture_output=True, check=True)
    return time.perf_counter() - began, done.stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bursts", type=int, default=400_000, help="1e8 bits by default")
    parser.add_argument("--turns", type=int, default=3)
    arguments = parser.parse_args()
    timed(100, 1)  # fills the cache of compiled loops
    turns = [[timed(arguments.bursts, n) for n in (1, 2)] for _ in range(arguments.turns)]
    if len({document for turn in turns for _, document in turn}) != 1:
        sys.exit("The results differ between runs.")
    one_s, two_s = (min(seconds for seconds, _ in runs) for runs in zip(*turns, strict=True))
    print(f"{arguments.bursts:,} bursts: one worker {one_s:.1f} s, two workers {two_s:.1f} s")
    print(f"ratio {one_s / two_s:.2f} (target {TARGET}), with identical results")


if __name__ == "__main__":
    main()
