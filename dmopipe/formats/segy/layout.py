"""How a SEG-Y or SU file is laid out, worked out from its bytes and never from its name.

Headers are often stale or hold junk, so what they claim only proposes layouts. The file decides:
under the right one, trace headers turn up where they should and the last trace ends with the file.
"""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.headers import (
    BINARY,
    FILE_HEADER_BYTES,
    REVISION,
    TEXT_BYTES,
    TEXT_ENCODINGS,
    TRACE,
    TRACE_HEADER_BYTES,
    text_lines,
)
from dmopipe.formats.segy.samples import FORMATS, IEEE, SampleFormat

MAX_SAMPLES = 1_000_000
MAX_EXTENDED_TEXTS = 1000
MAX_EXTRA_HEADERS = 100

Read = Callable[[int, int], bytes]  # (first byte, length); shorter at the end of the file


@dataclass(frozen=True)
class Layout:
    """Traces of one length, end to end, between bytes `start` and `end`."""

    is_su: bool
    order: str  # ">" or "<"
    format: SampleFormat
    samples: int
    header_bytes: int
    start: int
    end: int

    @property
    def stride(self) -> int:
        return self.header_bytes + self.samples * self.format.width

    @property
    def traces(self) -> int:
        return (self.end - self.start) // self.stride

    @property
    def spare(self) -> int:
        """Bytes of a last trace that was cut off."""
        return (self.end - self.start) % self.stride


@dataclass(frozen=True)
class BinaryHeader:
    """The first 3600 bytes of a SEG-Y file; all zeros for an SU file."""

    data: bytes
    order: str

    def __getitem__(self, name: str) -> float:
        return BINARY[name].read(np.frombuffer(self.data, np.uint8)[None], self.order)[0]

    @property
    def revision(self) -> str:
        """Writers disagree on the order of the two bytes. Anything unknown counts as revision 0."""
        known = {(0, 1): "1", (0, 2): "2.0", (1, 2): "2.1"}
        low, high = sorted(self.data[REVISION])
        return known.get((low, high), "0")

    @property
    def is_revision_2(self) -> bool:
        return self.revision.startswith("2")


class _Evidence(NamedTuple):
    """What speaks for a layout, weightiest first."""

    confirmed: bool  # later trace headers repeat the first one's sampling
    fits: bool  # both of the following
    fills: bool  # the last trace ends with the file
    possible: bool  # later trace headers do not speak against it


def find_layout(
    read: Read, size: int, name: str, samples: int | None = None, sample_format: SampleFormat | None = None
) -> Layout:
    """The layout that the file bears out best. `samples` and `sample_format` overrule its headers."""
    head = read(0, FILE_HEADER_BYTES)
    if head[BINARY["byte_order"].byte - 1 :].startswith(b"\x02\x01\x04\x03"):
        raise DmopipeError(f"{name} has its bytes swapped in pairs. Swap them back, as `dd conv=swab` does.")
    segy = list(_segy_layouts(read, head, size, samples, sample_format))
    judged = [(_evidence(read, layout), layout) for layout in (*segy, *_su_layouts(head, size, samples))]
    # Any bytes can be read as one SU header, so an SU file must show a second or end in the right place.
    judged = [(found, each) for found, each in judged if not each.is_su or found.confirmed or found.fits]
    if not any(found.confirmed or found.fits for found, _ in judged) and (other_kind := _field_format(head)):
        raise DmopipeError(f"{name} is {other_kind}, not SEG-Y or SU. Convert it to SEG-Y first.")
    if not judged:
        raise DmopipeError(_not_seismic(head, size, name))
    # Among confirmed layouts take the earliest start, since a later one would skip traces.
    evidence, best = max(judged, key=lambda pair: (pair[0], -pair[1].start * pair[0].confirmed))
    if not samples:
        _refuse_change_of_length(read, best, name)
    if not evidence.confirmed and (other := _format_that_fits(read, best)):
        raise DmopipeError(
            f"{name} says that it holds {best.format.name} samples, but its traces have {other.width} bytes "
            f"a sample. Give the true format, such as {other.name}, with --sample-format."
        )
    if not any(evidence):
        raise DmopipeError(
            f"{name}: with {best.samples} samples a trace, the trace headers are not where they should be. "
            "Traces must all have one length; if they do and the headers are wrong, give it with --samples."
        )
    return best


def _refuse_change_of_length(read: Read, layout: Layout, name: str) -> None:
    """Find where the trace headers stop recurring, and see whether traces of another length begin there."""

    def sampling_at(byte: int) -> tuple[int, bytes]:
        header = read(byte, TRACE_HEADER_BYTES).ljust(TRACE_HEADER_BYTES, b"\0")
        return _stated_samples(header, layout.order), header[TRACE["interval"].byte - 1 :][:2]

    starts = range(layout.start, layout.end - TRACE_HEADER_BYTES + 1, layout.stride)
    first = sampling_at(layout.start)
    if not starts or first[0] != layout.samples or sampling_at(starts[-1]) == first:
        return
    trace = bisect_left(starts, True, key=lambda start: sampling_at(start) != first)
    count, _ = found = sampling_at(starts[trace])
    following = starts[trace] + replace(layout, samples=count).stride
    recurs = following == layout.end or sampling_at(following) == found
    if count not in (0, layout.samples) and found[1] == first[1] and recurs:
        raise DmopipeError(
            f"{name}: the record length changes from {layout.samples:,} to {count:,} samples at trace "
            f"{trace + 1:,}, and a file must have one length. Split it after byte {starts[trace]:,}, giving "
            "each part the file headers, or name the files that it was joined from."
        )


def _field_format(head: bytes) -> str | None:
    """The recorders' own formats: SEG-2 by its first word, SEG-D by its label or its format code."""
    if head.startswith((b"\x55\x3a\x01\x00", b"\x3a\x55\x00\x01")):
        return "SEG-2"
    has_code = re.fullmatch(r"[089]0(15|22|24|36|38|42|44|48|58|80)", head[2:4].hex())
    return "SEG-D" if has_code or re.match(rb"[ \d]{4}SD\d\.\d", head) else None


def _format_that_fits(read: Read, layout: Layout) -> SampleFormat | None:
    """A format of another width, if the trace headers turn up where that puts them."""
    for other in (IEEE, FORMATS[3]):
        found = _evidence(read, replace(layout, format=other))
        if not layout.is_su and other.width != layout.format.width and found.confirmed and found.fills:
            return other
    return None


def _evidence(read: Read, layout: Layout) -> _Evidence:
    def sampling_of(trace: int) -> bytes:
        return read(layout.start + trace * layout.stride + TRACE["samples"].byte - 1, 4)

    if _is_text(read(layout.start, TRACE_HEADER_BYTES)):
        return _Evidence(False, False, False, False)
    begun = (layout.end - layout.start - TRACE_HEADER_BYTES) // layout.stride + 1
    first = sampling_of(0)
    others = [sampling_of(trace) for trace in {1, 2, begun // 2, begun - 1} if 0 < trace < begun]
    # A dead trace may have a blank header, which says nothing either way.
    agreeing = others.count(first) if any(first) else 0
    differing = sum(other != first and any(other) for other in others)
    if not any(first) and len(set(filter(any, others))) == 1 and differing > 1:
        agreeing, differing = differing, 0
    confirmed, contradicted = agreeing > differing, differing > agreeing
    fills = layout.spare == 0
    return _Evidence(confirmed, fills and not contradicted, fills, not contradicted)


def _segy_layouts(
    read: Read, head: bytes, size: int, samples: int | None, sample_format: SampleFormat | None
) -> Iterator[Layout]:
    """Every layout that the headers allow, the one that the standard asks for first."""
    if len(head) < FILE_HEADER_BYTES:
        return
    headers = [BinaryHeader(head, order) for order in "><"]
    labelled = [binary for binary in headers if binary["format"] in FORMATS]
    for binary in labelled or (headers if sample_format else []):
        encoding = sample_format or FORMATS[int(binary["format"])]
        for start, extra in product(_starts(read, binary, size), _extra_headers(binary)):
            first = read(start, TRACE_HEADER_BYTES).ljust(TRACE_HEADER_BYTES, b"\0")
            for count in [samples] if samples else _sample_counts(binary, first):
                header_bytes = TRACE_HEADER_BYTES * (1 + extra)
                layout = Layout(False, binary.order, encoding, count, header_bytes, start, size)
                yield from _with_trailers(layout, binary)


def _starts(read: Read, binary: BinaryHeader, size: int) -> list[int]:
    """Where the first trace may begin."""
    texts = int(binary["extended_texts"])
    starts = [int(binary["first_trace"])] if binary.is_revision_2 else []
    if texts >= 0:
        starts.append(FILE_HEADER_BYTES + TEXT_BYTES * texts)
    starts += [_end_of_texts(read, to_stanza=texts == -1), FILE_HEADER_BYTES]
    latest = min(size, FILE_HEADER_BYTES + TEXT_BYTES * MAX_EXTENDED_TEXTS)
    return [start for start in dict.fromkeys(starts) if FILE_HEADER_BYTES <= start <= latest]


def _end_of_texts(read: Read, *, to_stanza: bool) -> int:
    """The byte after the EndText stanza, or else after the last block that reads as text."""
    after_text = FILE_HEADER_BYTES
    for start in range(FILE_HEADER_BYTES, FILE_HEADER_BYTES + TEXT_BYTES * MAX_EXTENDED_TEXTS, TEXT_BYTES):
        block = read(start, TEXT_BYTES)
        if len(block) < TEXT_BYTES:
            break
        readings = "".join(map(block.decode, TEXT_ENCODINGS))
        if re.search(r"\(\(\s*SEG\s*:\s*End\s*Text\s*\)\)", readings, re.IGNORECASE):
            return start + TEXT_BYTES
        if start == after_text and _is_text(block[:TRACE_HEADER_BYTES]):
            after_text += TEXT_BYTES
        elif not to_stanza:
            break
    return after_text


def _extra_headers(binary: BinaryHeader) -> list[int]:
    stated = [int(binary["extra_headers"]), int(binary["extra_headers_2_0"])]
    stated = [count for count in dict.fromkeys(stated) if 0 < count <= MAX_EXTRA_HEADERS]
    return [*stated, 0] if binary.is_revision_2 else [0, *stated]


def _sample_counts(binary: BinaryHeader, first_header: bytes) -> list[int]:
    counts = [int(binary["samples"]), _stated_samples(first_header, binary.order)]
    counts.insert(0 if binary.is_revision_2 else 2, int(binary["long_samples"]))
    return [count for count in dict.fromkeys(counts) if 0 < count <= MAX_SAMPLES]


def _with_trailers(layout: Layout, binary: BinaryHeader) -> Iterator[Layout]:
    """Revision 2 may end with text, and says so by counting either that or the traces."""
    if binary.is_revision_2 and binary["trailers"]:
        by_text = layout.end - TEXT_BYTES * int(binary["trailers"])
        by_traces = layout.start + layout.stride * int(binary["traces"])
        for end in (by_text, by_traces):
            if layout.start < end < layout.end and (layout.end - end) % TEXT_BYTES == 0:
                yield replace(layout, end=end)
    yield layout


def _su_layouts(head: bytes, size: int, samples: int | None) -> list[Layout]:
    """Both byte orders, that with the smaller header values first: a count such as 1028 reads alike."""
    if len(head) < TRACE_HEADER_BYTES:
        return []

    def magnitude(order: str) -> float:
        words = np.frombuffer(head, f"{order}i4", 7), np.frombuffer(head, f"{order}u2", 46, 88)
        return float(np.log1p(np.abs(np.concatenate(words))).sum())

    counts = {order: _stated_samples(head, order) for order in sorted("<>", key=magnitude)}
    return [
        Layout(True, order, IEEE, samples or count, TRACE_HEADER_BYTES, 0, size)
        for order, count in counts.items()
        if count
    ]


def _stated_samples(header: bytes, order: str) -> int:
    return int(TRACE["samples"].read(np.frombuffer(header, np.uint8)[None], order)[0])


def _is_text(block: bytes) -> bool:
    """Whether nearly all bytes are printable ASCII, in either encoding."""
    readings = map(block.decode, TEXT_ENCODINGS)
    return any(len(re.findall(r"[ -~\r\n\t]", reading)) > 0.9 * len(block) for reading in readings)


def _not_seismic(head: bytes, size: int, name: str) -> str:
    for magic, packing in ((b"\x1f\x8b", "gzip"), (b"PK\x03\x04", "zip"), (b"BZh", "bzip2")):
        if head.startswith(magic):
            return f"{name} is a {packing} archive, not SEG-Y or SU. Unpack it first."
    if len(head) < FILE_HEADER_BYTES:
        return f"{name} is not SEG-Y or SU: it has only {size} bytes. Check the path, or copy the file again."
    labelled = [binary for order in "><" if (binary := BinaryHeader(head, order))["format"] in FORMATS]
    if labelled:
        claimed = int(labelled[0]["long_samples"] or labelled[0]["samples"])
        return (
            f"{name}: the headers claim {claimed} samples a trace, and 1 to {MAX_SAMPLES:,} are allowed. "
            "Give the true count with --samples."
        )
    code = int(BinaryHeader(head, ">")["format"])
    has_cards = text_lines(head)[0].startswith("C") and not _is_text(head[TEXT_BYTES:])
    return f"{name} is not SEG-Y or SU: bytes {BINARY['format']} hold {code}, which is no sample format. " + (
        "If only that code is wrong, give --sample-format." if has_cards else "Check the path."
    )
