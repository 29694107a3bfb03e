"""Replay a 400 MB and a 4 GB recording in each streamed format, and compare time and memory.

Run it as `python benchmarks/streaming.py`. It needs 4 GB free under TMPDIR, and removes its files.
"""

import argparse
import hashlib
import json
import os
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

COMMAND = [sys.executable, "-m", "harness"]
RATE_HZ = 4_000_000
CYCLE_BURSTS = 200
MEMORY_LIMIT_MB = 400
MOST_TIME_RATIO = 13  # for ten times the size


def noisy_cycle(sent: Path) -> np.ndarray:
    """One turn of a looped transmission through two paths, as I and Q in converter counts."""
    clean = np.fromfile(sent.with_suffix(".sigmf-data"), np.complex64)
    faded = (clean + 0.5j * np.roll(clean, 12)).view(np.float32)
    return 300 * (faded + 0.4 * np.random.default_rng(0).standard_normal(len(faded)))


def write_recording(kind: str, cycle: np.ndarray, size_mb: int, folder: Path) -> tuple[list, int]:
    """The arguments that replay it, and the bursts that it holds."""
    block = cycle.astype("<i2" if kind == "wav" else "<f4").tobytes()
    turns, digest = max(round(size_mb * 1e6 / len(block)), 1), hashlib.sha512()
    path = folder / f"long.{'sigmf-data' if kind == 'sigmf' else kind}"
    with path.open("wb") as file:
        if kind == "wav":
            size = min(turns * len(block), 2**32 - 37)
            file.write(struct.pack("<4sI4s4sI", b"RIFF", size + 36, b"WAVE", b"fmt ", 16))
            file.write(struct.pack("<HHIIHH4sI", 1, 2, RATE_HZ, 4 * RATE_HZ, 4, 16, b"data", size))
        for _ in range(turns):
            file.write(block)
            if kind == "sigmf":
                digest.update(block)
    if kind == "sigmf":
        fields = {"core:datatype": "cf32_le", "core:sha512": digest.hexdigest()}
        path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": fields}))
    return [path, "--sample-rate", str(RATE_HZ)], turns * CYCLE_BURSTS


def replay(arguments: list, bursts: int) -> tuple[float, float]:
    """The seconds and the peak resident megabytes of one replay, which must find every burst."""
    started = time.perf_counter()
    command = [*COMMAND, "replay", *arguments, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        document = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    found = document["points"][0]["bursts_found"]
    if document["faults"] or found != bursts:
        sys.exit(f"Found {found} of {bursts} bursts. Faults: {document['faults']}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - started, peak_bytes / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size-mb", type=int, default=4000, help="of the larger recording")
    size_mb, met = parser.parse_args().size_mb, True
    with tempfile.TemporaryDirectory() as name:
        sent = Path(name) / "sent.sigmf-meta"
        generate = [*COMMAND, "generate", "--bursts", str(CYCLE_BURSTS), "--out", sent]
        subprocess.run(generate, check=True, stdout=subprocess.DEVNULL)
        cycle = noisy_cycle(sent)

        def measure(kind: str, size_mb: int) -> tuple[float, float]:
            with tempfile.TemporaryDirectory(dir=name) as folder:
                arguments, bursts = write_recording(kind, cycle, size_mb, Path(folder))
                return replay([*arguments, "--sent", sent], bursts)

        measure("cf32", 1)  # compiles the inner loops, if they are not cached
        for kind in ("cf32", "sigmf", "wav"):
            small_s, small_mb = measure(kind, size_mb // 10)
            large_s, large_mb = measure(kind, size_mb)
            met &= large_mb < MEMORY_LIMIT_MB and large_s / small_s < MOST_TIME_RATIO
            print(
                f"{kind:5}  {size_mb // 10} MB: {small_s:.1f} s, peak {small_mb:.0f} MB;  "
                f"{size_mb} MB: {large_s:.1f} s, peak {large_mb:.0f} MB;  "
                f"time ratio {large_s / small_s:.1f}",
                flush=True,
            )
    sys.exit(0 if met else "Memory or time grew too much.")


if __name__ == "__main__":
    main()
