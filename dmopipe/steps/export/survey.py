"""A survey store as the files that it was made from."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from dmopipe import __version__
from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.crs import crs_cards, stated_crs
from dmopipe.formats.segy.headers import (
    BINARY,
    FILE_HEADER_BYTES,
    TRACE,
    TRACE_HEADER_BYTES,
    Field,
    weighting_powers,
)
from dmopipe.formats.segy.layout import BinaryHeader
from dmopipe.formats.segy.samples import IEEE, SampleFormat, find_format
from dmopipe.formats.segy.trace_headers import to_standard
from dmopipe.formats.segy.writer import TEXT_WIDTH, file_header, short_sampling
from dmopipe.geometry.window import cut
from dmopipe.runtime.progress import note
from dmopipe.steps.export.parts import Part, Piece, how_many_fit
from dmopipe.store.survey import Survey

_ORDERS = {"big": ">", "little": "<"}
_LAYOUT_KEYS = ("kind", "byte_order", "sample_format", "header_bytes", "samples", "weighting", "time_scalar")
_ENCODE_SAMPLES = 1 << 16  # at a time, to stay in cache


@dataclass(frozen=True)
class _Target:
    """One file to write, from one or more of the survey's."""

    files: list[dict[str, Any]]
    before: bytes
    after: bytes
    order: str
    format: SampleFormat
    header_bytes: int
    samples: int
    weighting: Field | None = None  # the word by which samples were weighted as they were read
    is_new: bool = False  # not laid out like its input

    @property
    def traces(self) -> range:
        return range(self.files[0]["first_trace"], self.files[-1]["first_trace"] + self.files[-1]["traces"])


def original_parts(survey: Survey, memory: int) -> dict[str, list[Part]]:
    """The parts of each input file, by its name."""
    files = survey.files()
    names = [re.split(r"[/\\]", file["name"])[-1] for file in files]
    name, count = Counter(names).most_common(1)[0]
    if count > 1 or name in ("", ".", ".."):
        raise DmopipeError(f"{survey} holds {count} files called {name!r}. Export it to one file instead.")
    return {
        name: _parts(survey, _as_it_was(survey, [file]), memory)
        for name, file in zip(names, files, strict=True)
    }


def joined_parts(survey: Survey, memory: int) -> list[Part]:
    """The parts of one SEG-Y file of all traces. It is laid out like the input if one layout serves."""
    files = survey.files()
    crs = survey.attrs.get("crs")
    alike = all(file.get(key) == files[0].get(key) for file in files for key in _LAYOUT_KEYS)
    if files[0]["kind"] != "SU" and alike:
        target = _as_it_was(survey, files)
        if crs and "parent" not in survey.attrs and crs != stated_crs(target.before):
            note(f"The text header stays as it was, so it does not give the coordinate system as {crs!r}.")
    else:
        text = [
            *crs_cards(crs),
            f"Written by dmopipe {__version__} from",
            *(file["name"][-TEXT_WIDTH:] for file in files),
        ]
        before = file_header(survey.sampling, survey.units, text)
        target = _Target(
            files, before, b"", ">", IEEE, TRACE_HEADER_BYTES, survey.sampling.count, is_new=True
        )
    if len(files) > 1:
        note(
            f"One file cannot keep every header of {len(files):,}. Export to a FOLDER/ to get each as it was."
        )
    return _parts(survey, target, memory)


def _as_it_was(survey: Survey, files: list[dict[str, Any]]) -> _Target:
    first = files[0]
    before, after = survey.outside_traces(first)
    order = _ORDERS[first["byte_order"]]
    binary = BinaryHeader(before.ljust(FILE_HEADER_BYTES, b"\0"), order)
    if binary.is_revision_2 and binary["traces"]:  # the count must be true of the file that is written
        patched = np.frombuffer(before, np.uint8)[None].copy()
        BINARY["traces"].write(patched, order, sum(file["traces"] for file in files))
        before = patched.tobytes()
    weighting = Field(*first["weighting"]) if first.get("weighting") else None
    sizes = first["header_bytes"], first.get("samples", survey.sampling.count)
    return _Target(files, before, after, order, find_format(first["sample_format"]), *sizes, weighting)


def _parts(survey: Survey, target: _Target, memory: int) -> list[Part]:
    """Traces were sorted only within runs, so no part needs more than one run of the store."""
    traces, run = target.traces, survey.numbering.chunks[0]
    edges = [traces.start, *range(traces.start - traces.start % run + run, traces.stop, run), traces.stop]
    step = how_many_fit(memory, target.header_bytes + target.format.width * survey.sampling.count)
    return [
        Part(
            f"export traces {span.start + 1}-{span.stop}",
            len(span) * survey.sampling.count,
            partial(_pieces, survey, target, span),
        )
        for start, stop in pairwise(edges)
        for span in cut(range(start, stop), step)
    ]


def _pieces(survey: Survey, target: _Target, span: range) -> Iterator[Piece]:
    count, header_bytes = target.samples, target.header_bytes
    stride = header_bytes + target.format.width * count
    records = np.empty((len(span), stride), np.uint8)
    for numbers, headers, amplitude in survey.read_input(span):
        records[numbers - span.start, :header_bytes] = headers[:, :header_bytes]
        for few in cut(range(len(numbers)), _ENCODE_SAMPLES // count + 1):
            samples = amplitude[few.start : few.stop, :count]
            if target.weighting:
                powers = weighting_powers(target.weighting, headers[few.start : few.stop], target.order)
                samples = np.ldexp(samples, powers)
            encoded = target.format.encode(samples, target.order)
            records[numbers[few.start : few.stop] - span.start, header_bytes:] = encoded
    if target.is_new:
        to_standard(records[:, :header_bytes], target.files, lambda: np.array(span))
        TRACE["samples"].write(records, ">", short_sampling(survey.sampling)[1])

    position = len(target.before) + (span.start - target.traces.start) * stride
    if span.start == target.traces.start:
        yield 0, target.before
    for rows in cut(range(len(span)), 4 * _ENCODE_SAMPLES // count + 1):  # an upload copies what it is given
        yield position + rows.start * stride, records[rows.start : rows.stop].copy()
    if span.stop == target.traces.stop:
        yield position + records.size, target.after
