"""What the planner must know of the workers, beside their number and memory."""

import time
from dataclasses import dataclass

import numpy as np

NETWORK = 50e6  # bytes a second, each way, for a worker of a cluster: a 10 Gbit/s link shared among 25
_PROBE_SECONDS = 0.00055  # what `measure_slowness` times, on the machine on which the cost model was measured


@dataclass(frozen=True)
class Machine:
    slowness: float = 1.0  # its CPU time over that of the cost model's machine
    network: float = np.inf  # bytes a second; unlimited between the threads of one process
    most_workers: float = np.inf  # whose memory is really there

    def model_seconds(self, seconds: float) -> float:
        """Seconds here, on the cost model's machine. Rounded to a factor of 2, so that plans are stable."""
        return seconds / 2.0 ** round(np.log2(self.slowness))


def measure_slowness() -> float:
    """From a few milliseconds of what spreading does most: adding one array to another, in cache."""
    room = np.zeros(49_000, np.float32)
    skip = -room.ctypes.data % 64 // 4  # the time depends on where in a cache line the arrays begin
    sums, values = room[skip : skip + 48_000].reshape(2, -1)
    times = []
    for _ in range(20):
        start = time.perf_counter()
        for _ in range(250):
            np.add(sums, values, out=sums)
        times.append(time.perf_counter() - start)
    return min(times) / _PROBE_SECONDS
