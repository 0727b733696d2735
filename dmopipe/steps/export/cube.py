"""A cube or gathers as SEG-Y traces, by inline, crossline, offset and azimuth."""

import textwrap
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dmopipe import __version__
from dmopipe.formats.segy.crs import crs_cards
from dmopipe.formats.segy.headers import FILE_HEADER_BYTES, TRACE, TRACE_HEADER_BYTES
from dmopipe.formats.segy.writer import CDP_GATHERS, STACKED, TEXT_WIDTH, Columns, file_header, trace_records
from dmopipe.geometry.window import Window, cut
from dmopipe.steps.export.parts import Part, Piece, how_many_fit
from dmopipe.store.cube import Cube, FlatDatum

_PIECE_BYTES = 2 << 20
_LIVE, _DEAD = 1, 2


def cube_parts(cube: Cube, memory: int, *, in_order: bool) -> list[Part]:
    """Tiles of whole chunks where they fit. A file written `in_order` takes whole inlines instead."""
    (rows, columns), (chunk_rows, chunk_columns, _) = cube.grid.shape, cube.chunk_shape
    per_bin = cube.classes.count * cube.sampling.count
    bins = how_many_fit(memory, 4 * (per_bin + cube.classes.count))
    width = min(columns, bins if in_order else max(bins // chunk_rows, min(chunk_columns, bins)))
    width -= width % chunk_columns if chunk_columns < width < columns else 0
    height = 1 if in_order and width < columns else min(bins // width, chunk_rows)
    parts = []
    for tile_rows in (part for band in cut(range(rows), chunk_rows) for part in cut(band, height)):
        for tile_columns in cut(range(columns), width):
            window = replace(cube.whole, rows=tile_rows, columns=tile_columns)
            inline, crossline = cube.grid.inlines[tile_rows.start], cube.grid.crosslines[tile_columns.start]
            name = f"export from inline {inline}, crossline {crossline}"
            parts.append(Part(name, window.bins * per_bin, partial(_pieces, cube, window)))
    return parts


def _pieces(cube: Cube, window: Window) -> Iterator[Piece]:
    grid, classes, sampling = cube.grid, cube.classes.count, cube.sampling
    if window.rows.start == window.columns.start == 0:
        sorting = CDP_GATHERS if cube.layout.class_axes else STACKED
        yield 0, file_header(sampling, cube.units, _text(cube), sorting, classes)
    amplitude, fold = cube.read(window), cube.read_fold(window)
    stride = TRACE_HEADER_BYTES + 4 * sampling.count
    extent = np.abs(grid.to_map(grid.corners)).max() + _class_vectors(cube)[0].max()
    for down, row in enumerate(window.rows):
        for columns in cut(window.columns, _PIECE_BYTES // (classes * stride) + 1):
            across = slice(columns.start - window.columns.start, columns.stop - window.columns.start)
            samples = amplitude[down, across].reshape(-1, sampling.count)
            headers = {
                **_places(cube, row, columns),
                **_datum_words(cube),
                "fold": fold[down, across].ravel().clip(max=32767),
                "trace_id": np.where(samples.any(axis=1), _LIVE, _DEAD),
            }
            first = (row * grid.shape[1] + columns.start) * classes
            yield FILE_HEADER_BYTES + first * stride, trace_records(headers, samples, sampling, first, extent)


def _places(cube: Cube, row: int, columns: range) -> Columns:
    """Header values that say where each trace of part of an inline lies."""
    grid = cube.grid
    column, member = (each.ravel() for each in np.meshgrid(columns, range(cube.classes.count), indexing="ij"))
    centre = grid.to_map(np.c_[np.full(len(column), row), column])
    offset, azimuth = _class_vectors(cube)
    half = (offset / 2 * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])).T[member]
    places = {
        "inline": grid.inlines[row],
        "crossline": grid.crosslines[column],
        "cdp": grid.crosslines[column] if grid.is_line else row * grid.shape[1] + column + 1,
        "cdp_trace": member + 1,
        "offset": _distinct(offset)[member],
        "azimuth": azimuth[member] * (cube.classes.sectors > 1),
    }
    for name, xy in (("cdp", centre), ("source", centre - half), ("receiver", centre + half)):
        places[f"{name}_x"], places[f"{name}_y"] = xy.T
    return places


def _datum_words(cube: Cube) -> Columns:
    """The traces stand on the flat datum, so that is their elevation too, and no static is left to apply."""
    words: dict[str, float] = {}
    if (flat := cube.time_zero) and flat.datum is not None:
        scalar = 1 if flat.datum == round(flat.datum) else -100
        names = ("source_datum", "receiver_datum", "source_elevation", "receiver_elevation")
        words |= dict.fromkeys(names, flat.datum * abs(scalar)) | {"elevation_scalar": scalar}
    if flat and flat.replacement_velocity is not None:
        words |= dict.fromkeys(("weathering_velocity", "subweathering_velocity"), flat.replacement_velocity)
    return words


def _class_vectors(cube: Cube) -> tuple[np.ndarray, np.ndarray]:
    """The offset and azimuth at the middle of each class. Without sectors, the azimuth is the inlines'."""
    classes = cube.classes
    offsets = classes.middles if classes.offset_edges else [0.0]
    azimuths = classes.azimuths if classes.sectors > 1 else [cube.grid.azimuth]
    return np.repeat(offsets, classes.sectors), np.tile(azimuths, classes.offsets)


def _distinct(offsets: np.ndarray) -> np.ndarray:
    """Whole offsets that grow by at least 1, since readers tell the traces of a gather apart by them."""
    steps = np.arange(len(offsets))
    return np.maximum.accumulate(np.rint(offsets) - steps) + steps


def _text(cube: Cube) -> list[str]:
    grid, sampling, classes, units = cube.grid, cube.sampling, cube.classes, cube.units
    lines = [
        f"{'Gathers' if cube.layout.class_axes else 'Stack'} written by dmopipe {__version__}",
        f"{sampling.count} samples at {sampling.interval:g} s from {sampling.start:g} s, IEEE floats",
        *crs_cards(cube.attrs.get("crs")),
        f"Bins {grid.bin[0]:g} along an inline by {grid.bin[1]:g} {units}; azimuth {grid.azimuth:g}",
        *(
            f"Corner: inline {grid.inlines[row]}, crossline {grid.crosslines[column]}, x {x:.2f}, y {y:.2f}"
            for (row, column), (x, y) in zip(grid.corners, grid.to_map(grid.corners), strict=True)
        ),
        "Bytes: " + ", ".join(f"{name} {TRACE[name]}" for name in ("inline", "crossline", "cdp", "fold")),
        "Bytes: " + ", ".join(f"{name} {TRACE[name]}" for name in ("cdp_x", "cdp_y", "scalar", "offset")),
    ]
    if flat := cube.time_zero:
        level = "" if flat.datum is None else f", at elevation {flat.datum:g} {units} (bytes 53-60)"
        lines.append(f"Time zero is the flat datum{level}")
        if flat.replacement_velocity is not None:
            lines.append(f"Replacement velocity {flat.replacement_velocity:g} {units}/s (bytes 91-94)")
        lines.append(f"Velocities are timed from the floating datum, near {flat.floating_datum_time:.3f} s")
    if edges := classes.offset_edges:
        lines.append(f"{classes.offsets} offset classes from {edges[0]:g} to {edges[-1]:g} {units}")
    if classes.sectors > 1:
        lines.append(f"{classes.sectors} azimuth sectors; degrees from north at bytes {TRACE['azimuth']}")
        lines.append("Each sector adds 1 to the offset header; source and receiver are exact")
    for key, value in cube.attrs.get("job", {}).items():
        if value and not isinstance(value, dict) and key not in FlatDatum._fields:
            lines += textwrap.wrap(f"{key}: {value}", TEXT_WIDTH, max_lines=2, placeholder=" ...")
    return lines
