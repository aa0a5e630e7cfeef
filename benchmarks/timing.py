"""What the benchmarks share: a clock, the hardware's name, and the demos' problems."""

import platform
import sys
import time
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parent.parent / "demos"))


def median_seconds(*works, seconds=1.0, least=5):
    """The median time of each of `works`. They take turns, so that drift hits all alike."""
    times = [[] for _ in works]
    for _ in range(least):
        for work, taken in zip(works, times, strict=True):
            work()  # Fills the caches that the others have emptied.
            end = time.perf_counter() + seconds / least
            while True:
                began = time.perf_counter()
                work()
                taken.append(time.perf_counter() - began)
                if time.perf_counter() > end:
                    break
    return [float(np.median(taken)) for taken in times]


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{len(names)} x {names[0]}" if names else platform.processor()
