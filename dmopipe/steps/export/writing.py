"""A cube or a survey as SEG-Y. One process writes the file, a bounded part at a time."""

import os
import time
from collections.abc import Sequence
from typing import Unpack

from dmopipe.errors import DmopipeError
from dmopipe.formats.segy.writer import is_rounded, short_sampling
from dmopipe.runtime.cluster import parse_memory
from dmopipe.runtime.progress import TaskStatus, current
from dmopipe.settings.keywords.outputs import Export
from dmopipe.settings.public import public
from dmopipe.steps.export.cube import cube_parts
from dmopipe.steps.export.parts import Part
from dmopipe.steps.export.survey import joined_parts, original_parts
from dmopipe.storage.files import File, as_bytes
from dmopipe.storage.folder import Folder
from dmopipe.storage.urls import Location
from dmopipe.store.ancestry import refuse_field_files
from dmopipe.store.cube import Cube
from dmopipe.store.lifecycle import refuse_own_input
from dmopipe.store.status import open_store
from dmopipe.store.survey import Survey

DEFAULT_MEMORY = 10**9


@public
def export(store: Location, path: Location, **settings: Unpack[Export]) -> None:
    """Write a cube, gathers or a survey store as SEG-Y. The file appears only once it is whole.

    A cube is written by inline, crossline and offset. A survey is written in its input order, with its
    headers, byte order and sample format unchanged. Not even `overwrite` replaces the survey's own input.

    Parameters
    ----------
    store : path, URL or catalog entry
        The cube or survey.
    path : path or URL
        The file to write. A folder, or a name that ends in "/", gets each of a survey's input files again.

    Examples
    --------
    >>> dmopipe.export("cube.zarr", "cube.sgy")
    """
    memory, overwrite = settings["memory"], settings["overwrite"]
    budget = DEFAULT_MEMORY if memory is None else parse_memory(memory)
    found, file = open_store(store), File(path)
    if os.fspath(path).endswith(("/", os.sep)) or os.path.isdir(file.url):
        if found.kind != "survey":
            raise DmopipeError(f"{file} is a folder. Name the SEG-Y file to write.")
        originals = original_parts(Survey.open(store), budget)
        outputs = {Folder(path).file(name): parts for name, parts in originals.items()}
    elif str(file).lower().endswith(".su"):
        raise DmopipeError(
            f"{file}: `export` writes SEG-Y, which Seismic Unix reads with segyread. Name it .sgy."
        )
    elif found.kind == "survey":
        outputs = {file: joined_parts(Survey.open(store), budget)}
    else:
        outputs = {file: cube_parts(Cube.open(store), budget, in_order=not file.is_local)}
    refuse_field_files(outputs, found.folder.url)
    for output in outputs:
        refuse_own_input(output.url, [found.folder.url])
        if output.exists() and not overwrite:
            raise DmopipeError(f"{output} exists. Add --overwrite to replace it, or name another file.")

    progress = current()
    statuses = [TaskStatus(part.name, cost=part.samples) for parts in outputs.values() for part in parts]
    with progress.stage("export", statuses, str(file)):
        for output, parts in outputs.items():
            _write(output, parts)
    if found.kind == "cube" and is_rounded(sampling := Cube.open(store).sampling):
        progress.note(
            f"Only readers of SEG-Y revision 2 see the exact interval of {sampling.interval * 1e6:g} µs; "
            f"others see {short_sampling(sampling)[0]} µs."
        )
    progress.note(f"Wrote {file}.")


def _write(file: File, parts: Sequence[Part]) -> None:
    progress = current()
    file.remove_drafts()
    with file.writing() as stream:
        for part in parts:
            progress.stop_if_cancelled()
            progress.update(part.name, state="running", start=time.time())
            for position, data in part.pieces():
                if position != stream.tell():
                    stream.seek(position)
                stream.write(as_bytes(data))
            progress.update(part.name, state="done", end=time.time(), samples=part.samples)
        if file.is_local:  # or a power cut could leave the name on a file of full length, with holes
            stream.flush()
            os.fsync(stream.fileno())
