"""Small SEG-Y, SU and SPS files, written without dmopipe's own writer or its table of bytes."""

import pickle
import struct
from dataclasses import dataclass, field, replace

import numpy as np

from dmopipe.settings.reading import ReadSettings
from dmopipe.steps.ingest.inspection import open_input

CARDS = "".join(f"C{number:2d} A TEST SURVEY".ljust(80) for number in range(1, 41))
_WORDS = {
    "record": (9, "i"), "channel": (13, "i"), "cdp": (21, "i"), "id": (29, "h"), "offset": (37, "i"),
    "scalar": (71, "h"), "sx": (73, "i"), "sy": (77, "i"), "gx": (81, "i"), "gy": (85, "i"),
    "counit": (89, "h"), "sstat": (99, "h"), "gstat": (101, "h"), "tstat": (103, "h"), "delay": (109, "h"),
    "ns": (115, "H"), "dt": (117, "h"), "time_scalar": (215, "h"),
}  # fmt: skip


@dataclass
class Records:
    """Shots into a fixed spread of receivers, with whole-number samples that every format can hold."""

    shots: int = 4
    channels: int = 6
    count: int = 20
    corner: tuple = (512_000, 4_831_000)
    samples: np.ndarray = field(init=False)

    def __post_init__(self):
        self.record, self.channel = np.indices((self.shots, self.channels)).reshape(2, -1) + 1
        self.source = np.c_[10 + 0 * self.record, 50.0 * self.record] + self.corner
        self.receiver = np.c_[50.0 * self.channel, 20 + 0 * self.channel] + self.corner
        shape = (len(self.record), self.count)
        self.samples = np.random.default_rng(1).integers(1, 100, shape).astype(np.float32)

    def words(self, scalar=-100):
        scalar = np.broadcast_to(scalar, self.record.shape)
        factor = np.where(scalar < 0, -scalar, 1 / np.maximum(scalar, 1))[:, None]
        (sx, sy), (gx, gy) = np.rint(self.source * factor).T, np.rint(self.receiver * factor).T
        offset = np.rint(np.hypot(*(self.receiver - self.source).T))
        return {"record": self.record, "channel": self.channel, "id": 1, "offset": offset, "scalar": scalar,
                "sx": sx, "sy": sy, "gx": gx, "gy": gy, "ns": self.count % 65536, "dt": 4000}  # fmt: skip

    def traces(self, order=">", words=None, extra=b"", data=None, scalar=-100):
        """`words` adds header values, by name or by (byte, struct code). `data` is each trace's samples."""
        values = self.words(scalar) | (words or {})
        out = []
        for row, samples in enumerate(self.samples):
            header = bytearray(240) + extra
            for key, column in values.items():
                byte, code = _WORDS.get(key, key)
                value = np.broadcast_to(column, len(self.samples))[row]
                struct.pack_into(order + code, header, byte - 1, value if code in "fd" else int(value))
            out.append(bytes(header) + (data[row] if data else samples.astype(order + "f4").tobytes()))
        return b"".join(out)

    def segy(self, order=">", binary=None, texts=b"", encoding="cp037", **trace_options):
        """`binary` maps (byte, struct code) to values that replace those of a clean revision 1 file."""
        head = bytearray(CARDS.encode(encoding) + bytes(400))
        head[3500] = 1
        clean = {(3217, "h"): 4000, (3221, "H"): self.count % 65536, (3225, "h"): 5}
        for (byte, code), value in (clean | (binary or {})).items():
            struct.pack_into(order + code, head, byte - 1, value)
        return bytes(head) + texts + self.traces(order, **trace_options)

    def sps(self, revision="2.1"):
        """The S, R and X lines. Each shot's channels are in two relations."""
        new = revision == "2.1"

        def station(line, point):
            return f"{line:10.2f}{point:10.2f}" if new else f"{f'L-{line}':<16}{point:8d}"

        def point(kind, line, number, xy, static):
            start = kind + station(line, number) + ("  1" if new else "1") + f"G1{static:4d}"
            return f"{start:<46}{xy[0]:9.1f}{xy[1]:10.1f}{100:6.1f}"

        def relation(record, first, last):
            width = 5 if new else 4
            to = f"{100 + last:10.2f}" if new else f"{100 + last:8d}"
            start = f"XTAPE01{record:{8 if new else 4}d}11{station(7, 500 + record)}1"
            return f"{start}{first:{width}d}{last:{width}d}1{station(3, 100 + first)}{to}1"

        shots, half = range(1, self.shots + 1), self.channels // 2
        sources, receivers = self.source[:: self.channels], self.receiver[: self.channels]
        return (
            [point("S", 7, 500 + n, sources[n - 1], -4) for n in shots],
            [point("R", 3, 101 + n, xy, n) for n, xy in enumerate(receivers)],
            [relation(n, *ends) for n in shots for ends in ((1, half), (half + 1, self.channels))],
        )

    def with_samples(self, samples):
        changed = replace(self)
        changed.samples = samples
        return changed


REVISION_2 = {(3501, "B"): 2}


def save(folder, data, name="shots.sgy"):
    (folder / name).write_bytes(data)
    return folder / name


def read(files, **settings):
    """The input, and its samples and geometry as a worker would read them."""
    source = open_input(files, ReadSettings.among(settings))
    (run,) = source.runs(source.traces).values()
    _, amplitude, geometry = pickle.loads(pickle.dumps(run)).read()
    return source, amplitude, geometry


def assert_reads_as(records, files, **settings):
    source, amplitude, geometry = read(files, **settings)
    np.testing.assert_array_equal(amplitude, records.samples)
    np.testing.assert_array_equal(geometry["source"], records.source)
    np.testing.assert_array_equal(geometry["receiver"], records.receiver)
    assert not geometry["status"].any()
    assert (source.sampling.start, source.sampling.interval) == (0, 0.004)
    return source
