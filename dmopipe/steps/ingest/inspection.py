"""Opening input files and judging them by a sample, so that bad input is refused before the long read."""

import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.headers import Field, HeaderMap, parse_header_map
from dmopipe.formats.segy.lengths import check_lengths, doubt_metres
from dmopipe.formats.segy.positions import Conventions
from dmopipe.formats.segy.samples import find_format
from dmopipe.formats.segy.suggestions import suggest_headers
from dmopipe.formats.segy.trace_file import Overrides, TraceFile
from dmopipe.formats.sps.relations import SpsFiles
from dmopipe.geometry.records import Status
from dmopipe.geometry.sampling import Sampling
from dmopipe.runtime.cluster import Resources
from dmopipe.settings.keywords.reading import as_list
from dmopipe.settings.reading import Locations, ReadSettings
from dmopipe.steps.ingest.reading import Input, name_files, split_among
from dmopipe.storage.files import REQUESTS, File, concurrently, explained
from dmopipe.storage.remote import locate, persist, url_beside
from dmopipe.storage.urls import absolute, display, is_local
from dmopipe.surveys.findings import advise

_SAMPLE_SPOTS = 64
_SAMPLE_TRACES = 8192
_SAMPLE_BYTES = 16 << 20
_MOST_NOTES = 5
_FINEST_INTERVAL = 1e-5  # s; no seismic recorder samples faster


class _Spot(NamedTuple):
    """A few consecutive traces of one file."""

    file: TraceFile
    traces: range
    headers: np.ndarray
    samples: np.ndarray


def open_input(locations: Locations, settings: ReadSettings, resources: Resources | None = None) -> Input:
    moved = parse_header_map(settings.headers)
    files = _open_files(expand_patterns(locations), settings, moved)
    sps = SpsFiles.open(expand_patterns(settings.sps)) if settings.sps else None
    if sps and resources and 2 * sps.memory > (memory := resources.capacity().memory):
        raise DmopipeError(
            f"--memory {memory / 1e6:.0f}MB is too little for --sps {sps}. "
            f"Give {2 * sps.memory / 1e6 + 500:.0f}MB or more, with fewer --workers if need be."
        )
    stated_units = settings.units or (sps and sps.load().units) or _stated_units(files)
    units = stated_units or "m"

    spots = _sample(files)
    conventions = Conventions(moved, settings.start_time, settings.cdp_spacing, sps)
    conventions = conventions.learn(_values(conventions, spots))
    values = _values(conventions, spots)
    sample = np.concatenate([spot.file.geometry(conventions, *spot[1:]) for spot in spots])

    start = Counter(sample["start"].tolist()).most_common(1)[0][0]
    sampling = Sampling(start, files[0].interval, max(file.layout.samples for file in files))

    doubts, suggested = [], []
    if not (sps or settings.cdp_spacing):
        doubts = check_lengths(values, name_files(files), sampling, units, units_given=bool(settings.units))
        if doubts or (sample["status"] == Status.NO_POSITION).mean() > 0.5:
            suggested = _suggest(spots)
    notes = _file_notes(files) + _padding_note(files) + doubts
    if not stated_units:
        notes += doubt_metres(sample[sample["status"] == Status.LIVE], other_doubts=bool(doubts))
    crs = settings.crs or (sps.load().crs if sps else None)
    if not (crs or settings.cdp_spacing):  # a line placed by CDP is on no map
        crs = _stated_crs(files, notes)
    if not settings.interval and files[0].interval < _FINEST_INTERVAL:
        notes.append(
            f"{files[0]} gives a sample interval of {files[0].interval * 1e6:g} µs. If that means "
            f"milliseconds, give --interval {files[0].interval * 1e3:g}."
        )
    advice = advise(values, suggested, sps)
    return Input(files, conventions, sampling, units, sample, suggested, advice, notes, crs, not stated_units)


def expand_patterns(locations: Locations) -> list[str]:
    """Absolute URLs, with each pattern (`*`, `?`, `[]`) replaced by its matches in order of name."""
    urls = [match for location in as_list(locations) for match in _matches(absolute(location))]
    if not urls:
        raise DmopipeError(
            "no input was given. Name SEG-Y or SU files, and for `ingest` the store after them."
        )
    url, count = Counter(os.path.realpath(url) if is_local(url) else url for url in urls).most_common(1)[0]
    if count > 1:
        raise DmopipeError(f"{display(url)} is given {count} times. Name each file once.")
    return urls


def _matches(url: str) -> list[str]:
    # In a URL, a question mark may begin a query instead.
    name = url if is_local(url) else re.split(r"\?" if url.startswith("http") else r"\?(?=[^/]*=)", url)[0]
    wild = r"[*]" if url.startswith(("http://", "https://")) else r"[*?]|\[.+\]"
    if not re.search(wild, name) or os.path.exists(url):
        return [url]
    if is_local(url):
        folder = os.path.dirname(url)
        while not os.path.isdir(folder):  # a folder that really has such a name is no pattern either
            folder = os.path.dirname(folder)
        found = glob.glob("*".join(map(glob.escape, url.split("*"))))
        found = found or glob.glob(glob.escape(folder) + url[len(folder) :])
    elif not re.search(r"[*?]", name) and File(url).exists():
        return [url]
    else:
        with explained("list", url):
            fs, path = locate(url)
            found = [url_beside(url, match) for match in persist(lambda: fs.glob(path))]
    if not found:
        raise DmopipeError(f"{display(url)} matches no file. Check the pattern.")
    return sorted(found)


def _open_files(urls: list[str], settings: ReadSettings, moved: HeaderMap) -> tuple[TraceFile, ...]:
    guess = str(settings.sample_format).strip().lower() == "auto"
    known = None if guess or settings.sample_format is None else find_format(settings.sample_format)
    overrides = Overrides(settings.samples, settings.interval, known, settings.allow_truncated, moved, guess)
    ahead = 1 if is_local(urls[0]) else REQUESTS
    files = tuple(concurrently(lambda url: TraceFile.open(url, overrides), urls, ahead))
    for file in files:
        if file.interval != files[0].interval:
            raise DmopipeError(
                f"{_sampling_of(file)}, but {_sampling_of(files[0])}. "
                "Resample one, or ingest them as separate surveys."
            )
        for name, field in moved.items():
            if isinstance(field, Field) and field.last > file.layout.header_bytes:
                raise DmopipeError(
                    f"--headers {name}={field.byte} ends at byte {field.last}, but the trace headers of "
                    f"{file} have {file.layout.header_bytes} bytes. Count from 1 at the start of the trace."
                )
    return files


def _sampling_of(file: TraceFile) -> str:
    return f"{file} has {file.layout.samples:,} samples at {file.interval:g} s"


def _padding_note(files: Sequence[TraceFile]) -> list[str]:
    longest = max(files, key=lambda file: file.layout.samples)
    short = [file for file in files if file.layout.samples < longest.layout.samples]
    if not short:
        return []
    return [
        f"Record lengths differ: {_sampling_of(short[0])}, and {longest} has {longest.layout.samples:,}. "
        f"The traces of {name_files(short)} are padded with zeros to that length."
    ]


def _stated_crs(files: Sequence[TraceFile], notes: list[str]) -> str | None:
    stating = list({file.crs: file for file in files if file.crs}.values())
    if len(stating) > 1:
        notes.append(
            f"{stating[0]} gives its coordinate system as {stating[0].crs!r}, and {stating[1]} as "
            f"{stating[1].crs!r}. Nothing is reprojected, and the first is recorded; --crs names another."
        )
    return stating[0].crs if stating else None


def _stated_units(files: Sequence[TraceFile]) -> str | None:
    stating = {file.units: file for file in files if file.units}
    if len(stating) > 1:
        raise DmopipeError(
            f"{stating['m']} is in metres and {stating['ft']} in feet. If one header is wrong, give --units."
        )
    return next(iter(stating), None)


def _file_notes(files: Sequence[TraceFile]) -> list[str]:
    notes = [note for file in files for note in file.notes]
    more = len(notes) - _MOST_NOTES
    return notes if more <= 1 else [*notes[:_MOST_NOTES], f"There are {more:,} more notes like these."]


def _sample(files: Sequence[TraceFile]) -> list[_Spot]:
    """Spots spread from the first trace to the last; all of a small input."""
    traces = sum(file.layout.traces for file in files)
    layout = max((file.layout for file in files), key=lambda layout: layout.samples)
    affordable = min(_SAMPLE_BYTES // (layout.header_bytes + 4 * layout.samples), _SAMPLE_TRACES)
    count = 1 if traces <= affordable else min(_SAMPLE_SPOTS, affordable)
    length = min(affordable // count, traces)
    spans = [range(first, first + length) for first in np.linspace(0, traces - length, count).astype(int)]
    parts = [part for parts in split_among(files, spans) for part in parts]
    ahead = 1 if files[0].file.is_local else REQUESTS
    return list(concurrently(lambda part: _Spot(*part, *part[0].read(part[1])), parts, ahead))


def _values(conventions: Conventions, spots: list[_Spot]) -> dict[str, np.ndarray]:
    found = [spot.file.values(conventions, spot.headers) for spot in spots]
    return {name: np.concatenate([values[name] for values in found]) for name in found[0]}


def _suggest(spots: list[_Spot]) -> list[str]:
    kinds = [(spot.file.layout.order, spot.file.layout.header_bytes) for spot in spots]
    alike = [spot.headers for spot, kind in zip(spots, kinds, strict=True) if kind == kinds[0]]
    return suggest_headers(np.concatenate(alike), kinds[0][0])
