"""Ingest of an IBM-float SEG-Y file beside segyio and zarr, and the cost of reading the store back.

    python workflows/benchmarks/ingest.py [--gigabytes 1] [--folder DIR]

Each side is a process of its own, charged for its start-up, and reads from the page cache. segyio reads
samples in blocks and headers as raw bytes, its fastest ways. The best of three runs counts.
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from dmopipe.formats.segy.headers import BINARY, TRACE_HEADER_BYTES
from dmopipe.formats.segy.samples import IBM
from dmopipe.formats.segy.writer import file_header, trace_records
from dmopipe.geometry.sampling import Sampling
from dmopipe.store.survey import Survey

SAMPLING = Sampling(0.0, 0.004, 1001)
SPREAD = np.indices((12, 200)).reshape(2, -1).T * (200.0, 50.0)
WITH_SEGYIO = """
import sys, numpy, segyio, zarr
with segyio.open(sys.argv[1], ignore_geometry=True) as file:
    file.mmap()
    group, count, step = zarr.open_group(sys.argv[2], mode="w"), file.tracecount, 8192
    amplitude, header = (
        group.create_array(name, shape=(count, width), chunks=(step, width), dtype=kind, compressors=None)
        for name, width, kind in (("amplitude", len(file.samples), "f4"), ("header", 240, "u1"))
    )
    for first in range(0, count, step):
        rows = slice(first, first + step)
        amplitude[rows] = file.trace.raw[rows]
        raw = b"".join(bytes(fields.buf) for fields in file.header[rows])
        header[rows] = numpy.frombuffer(raw, "u1").reshape(-1, 240)
"""


def write_shots(path: Path, size: float) -> None:
    """Shots of noise into a rolling spread of 12 lines."""
    noise = np.random.default_rng(0).standard_normal((len(SPREAD), SAMPLING.count), np.float32)
    encoded = IBM.encode(noise, ">")
    head = np.frombuffer(file_header(SAMPLING, "m", []), np.uint8)[None].copy()
    BINARY["format"].write(head, ">", IBM.code)
    with open(path, "wb") as file:
        file.write(head)
        shot = 0
        while file.tell() < size:
            corner = np.array([512_000 + 200 * (shot // 40), 4_831_000 + 200 * (shot % 40)])
            (x, y), (receiver_x, receiver_y) = corner + SPREAD.mean(axis=0), (corner + SPREAD).T
            columns = {"source_x": x, "source_y": y, "receiver_x": receiver_x, "receiver_y": receiver_y}
            records = trace_records(columns, noise, SAMPLING, shot * len(SPREAD))
            records[:, TRACE_HEADER_BYTES:] = encoded
            file.write(records)
            shot += 1


def cost(command: list[str | Path], output: Path) -> tuple[float, float]:
    """Wall and CPU seconds."""
    shutil.rmtree(output, ignore_errors=True)
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run([*command, output], check=True, stdout=subprocess.DEVNULL)
    wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def read_cost(store: Path) -> float:
    """CPU seconds for each gigabyte that `dmo` reads, checksums included."""
    survey, start = Survey.open(store), time.process_time()
    batches = survey.read(range(len(survey.read_index())), range(SAMPLING.count))
    size = sum(traces.amplitude.nbytes for traces in batches)
    return (time.process_time() - start) / size * 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--gigabytes", type=float, default=1.0)
    parser.add_argument("--folder", help="where to put the files; three times their size must be free")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as scratch:
        segy, store, plain = (Path(scratch, name) for name in ("shots.sgy", "survey.zarr", "plain.zarr"))
        write_shots(segy, arguments.gigabytes * 1e9)
        ours = [Path(sys.executable).with_name("dmopipe"), "ingest", segy]
        runs = [(cost(ours, store), cost([sys.executable, "-c", WITH_SEGYIO, segy], plain)) for _ in range(3)]
        best = [min(side) for side in zip(*runs, strict=True)]
        print(f"{segy.stat().st_size / 1e9:.2f} GB of IBM floats")
        for name, (wall, cpu) in zip(("dmopipe ingest", "segyio and zarr"), best, strict=True):
            print(f"{name:16} {wall:.2f} s wall, {cpu:.2f} s CPU")
        print(f"wall time ratio  {best[0][0] / best[1][0]:.2f} (below 1 when dmopipe is faster)")
        print(f"reading the store back: {min(read_cost(store) for _ in range(3)):.3f} s CPU a GB")


if __name__ == "__main__":
    main()
