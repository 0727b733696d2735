"""`dmopipe.report`: one HTML page about a survey or a finished job."""

from collections.abc import Iterator
from typing import Any, Unpack

from markupsafe import Markup

from dmopipe import __version__
from dmopipe.errors import DmopipeError
from dmopipe.settings.keywords.outputs import Report
from dmopipe.settings.public import public
from dmopipe.storage.files import File
from dmopipe.storage.urls import Location
from dmopipe.store.cube import Cube, CubeLayout
from dmopipe.store.status import Store, open_store
from dmopipe.store.survey import Survey
from dmopipe.view import html
from dmopipe.view.plots.timings import Timings
from dmopipe.view.plots.volume import short_name
from dmopipe.view.report.cube import CubeChapters
from dmopipe.view.report.field import elevation_chapter, record_chapter, settings_text
from dmopipe.view.report.survey import figure, survey_chapters
from dmopipe.wording import duration_text, size_text

_LISTED_TASKS = 12


@public
def report(store: Any, page: Location, **settings: Unpack[Report]) -> None:
    """Write one self-contained HTML page about a survey or a finished cube.

    The page of a cube covers its survey, conditioning and statics too, and shows each plane before and after
    DMO, as long as the surveys and the tables are where the job found them.

    Parameters
    ----------
    store : path, URL, catalog entry or opened store
        The survey or cube.
    page : path or URL
        The .html file to write.

    Examples
    --------
    >>> dmopipe.report("cube.zarr", "cube.html", time=0.3)
    """
    file = File(page)
    if not str(file).lower().endswith((".html", ".htm")):
        raise DmopipeError(f"{file} is not a page's name; end it in .html")
    if hasattr(store, "data_vars"):
        if "source" not in store.encoding:
            raise DmopipeError(
                "the Dataset is not a store; write the cube with dmo(survey, out), and report that"
            )
        store = store.encoding["source"]
    opened, planes = open_store(store), dict(settings)
    if opened.kind == "cube":
        cube = Cube.open(store)
        chapters = [*CubeChapters(cube, **planes), *_tasks(opened, cube.layout)]  # type: ignore[arg-type]
    elif chosen := [name for name, value in planes.items() if value is not None]:
        raise DmopipeError(f"{opened.folder} is a survey, which has no planes; leave out --{chosen[0]}")
    else:
        survey = Survey.open(store)
        chapters = [*survey_chapters(survey), *elevation_chapter(survey), *record_chapter(survey)]
        chapters += _tasks(opened)
    title = f"{opened.kind.capitalize()} {short_name(opened.folder.url)}"
    body = html.card(html.tag("h1", title), *chapters, *_settings(opened.attrs))
    file.write(html.page(title, body).encode(errors="replace"))


def _tasks(store: Store, layout: CubeLayout | None = None) -> Iterator[Markup]:
    if not (records := store.tasks()):
        return
    timings, plan = Timings.of(records), store.attrs.get("plan", {})
    title = "Blocks and load balance" if layout else "Tasks" if store.attrs.get("parent") else "Ingest"
    yield html.tag("h2", title)
    yield html.tiles({
        "Tasks": f"{len(records):,}",
        "Workers": f"{len(set(timings.lanes)):,}",
        "Time in tasks": duration_text(timings.wall_seconds),
        "CPU": duration_text(sum(record["cpu"] for record in records)),
        "Read": size_text(sum(record["bytes_read"] for record in records)),
        "Load balance": f"{timings.balance:.0%}",
        **({"Parallel efficiency": f"{timings.efficiency(plan):.0%}"} if "one_piece_seconds" in plan else {}),
    })  # fmt: skip
    caption = "Time in which no task ran, as before a resume, is left out."
    if plan:
        caption += f" The plan predicted {duration_text(plan['cpu_seconds'])} of CPU"
        caption += f" and a load balance of {plan['balance']:.0%}."
    yield figure(timings.draw(layout), "Tasks by worker", caption)
    heads = ["Longest tasks", "Worker", "Measured", "CPU", "Read", *(["Predicted CPU"] if plan else [])]
    rows = [
        [
            task["name"],
            task["worker"],
            duration_text(task["end"] - task["start"]),
            duration_text(task["cpu"]),
            size_text(task["bytes_read"]),
            *([duration_text(task["cost"])] if plan else []),
        ]
        for task in sorted(records, key=lambda task: task["start"] - task["end"])
    ]
    yield html.table(heads, rows, _LISTED_TASKS)


def _settings(attrs: dict[str, Any]) -> Iterator[Markup]:
    # Where the job holds a fingerprint, the attribute of the same name holds the path.
    paths = {key: attrs[key] for key in ("survey", "stack", "velocity", "statics_table") if key in attrs}
    if attrs.get("parent"):
        paths["survey"] = attrs["parent"]
    hidden = dict.fromkeys(("grid", "input_version", "conditioning"))
    settings = settings_text(attrs.get("job", {}) | paths | hidden)
    versions = {"dmopipe": attrs.get("dmopipe_version"), **attrs.get("versions", {})}
    yield html.tag("h2", "Settings and versions")
    yield html.beside(html.facts(settings), html.facts(versions | {"store format": attrs["dmopipe_format"]}))
    yield html.tag("p", f"This page was written by dmopipe {__version__}.", kind="aside")
