"""The chapters of a report that describe a survey."""

from collections.abc import Iterator

from markupsafe import Markup
from matplotlib.figure import Figure

from dmopipe.geometry.grid import Grid
from dmopipe.store.survey import Survey
from dmopipe.surveys.summary import summary_of_store
from dmopipe.view import html
from dmopipe.view.plots import style
from dmopipe.view.plots.coverage import SAMPLE, Coverage, draw_survey
from dmopipe.view.plots.maps import draw_spread, map_size

_WHY = {
    "dead": "the header marks the trace as dead, or conditioning killed it",
    "auxiliary": "the header marks it as not seismic data",
    "NaN or infinite": "at least one sample is not a finite number",
    "all zero": "every sample is zero",
    "not in SPS": "the SPS files do not place its record and channel",
    "no position": "the header gives no usable position for its source or its receiver",
}


def survey_chapters(survey: Survey, grid: Grid | None = None) -> Iterator[Markup]:
    """With a cube's `grid`, the fold and the footprint are left to the cube's own chapters."""
    summary = summary_of_store(survey.url)
    yield html.tag("h2", "Survey")
    yield html.facts([row for row in summary.rows() if not (grid and row[0] == "Grid")])
    files = [(file["name"], f"{file['traces']:,}") for file in summary.files]
    if parent := survey.attrs.get("parent"):
        yield html.tag("p", f"Made from {parent}.")
        yield html.table(("Field file",), [(name,) for name in survey.field_files])
    else:
        yield html.table(("Input file", "Traces"), files)
    if summary.text:
        text = html.tag("pre", "\n".join(summary.text))
        yield html.tag("details", html.tag("summary", "Text header of the first file"), text)

    yield html.tag("h2", "Traces left out")
    rows = [
        (reason, f"{count:,}", f"{100 * count / survey.traces:.3g} %", _WHY.get(reason, ""))
        for reason, count in survey.left_out.items()
    ]
    none = html.tag("p", f"None: all {survey.traces:,} traces are live.")
    yield html.table(("Reason", "Traces", "Share", "Meaning"), rows) if rows else none
    if not survey.has_positions:
        return

    coverage = Coverage.of(survey, summary.grid) if summary.grid and not grid else None
    yield html.tag("h2", "Geometry")
    name = "Shots and receivers" + (", and fold" if coverage else "")
    yield figure(draw_survey(survey, grid or summary.grid, coverage), name)
    source, receiver = survey.sample_positions(SAMPLE)
    part = f"From {len(source):,} traces spread through the survey." if len(source) < survey.live else ""
    yield figure(draw_spread(receiver - source, survey.units), "Offset and azimuth rose", part)
    if coverage and coverage.nearest is not None:
        picture, ax = style.new_figure(size=map_size(1, coverage.grid.shape, coverage.grid.bin))
        coverage.draw_nearest(ax)
        yield html.tag("h2", "Acquisition footprint")
        yield figure(picture, "Nearest offsets", "Shallow events tend to carry this pattern after the mute.")


def figure(picture: Figure, name: str, caption: str = "") -> Markup:
    return html.picture(style.render(picture), name, caption)
