"""Rich HTML for surveys, grids and plans in a notebook.

The layers that define these values cannot import this one, so IPython is told about them by name.
Nothing heavy is imported until one is shown.
"""

import sys
from typing import TYPE_CHECKING, Any

from markupsafe import Markup

from dmopipe.view import html

if TYPE_CHECKING:
    from dmopipe.geometry.grid import Grid
    from dmopipe.planning.plans import Plan
    from dmopipe.surveys.summary import Summary

_LISTED_BANDS = 12


def register() -> None:
    """Register these displays with the running IPython, if there is one."""
    shell = sys.modules["IPython"].get_ipython()
    if shell is None:
        return
    formatter = shell.display_formatter.formatters["text/html"]
    for module, name, show in (
        ("dmopipe.geometry.grid", "Grid", show_grid),
        ("dmopipe.planning.plans", "Plan", show_plan),
        ("dmopipe.surveys.summary", "Summary", show_summary),
        ("xarray.core.dataset", "Dataset", show_dataset),
    ):
        formatter.for_type_by_name(module, name, show)


def show_grid(grid: "Grid") -> str:
    inlines, crosslines = grid.inlines, grid.crosslines
    corners = [
        (inlines[row], crosslines[column], f"{x:.2f}", f"{y:.2f}")
        for (row, column), (x, y) in zip(grid.corners, grid.to_map(grid.corners), strict=True)
    ]
    facts = {
        "Inlines": _numbers(inlines),
        "Crosslines": _numbers(crosslines),
        "Bin": f"{grid.bin[0]:g} along an inline, {grid.bin[1]:g} across",
        "Azimuth": f"{grid.azimuth:.6g}° clockwise from north",
    }
    tables = html.facts(facts), html.table(("Inline", "Crossline", "x", "y"), corners)
    title = html.tag("h3", "2-D line" if grid.is_line else "Bin grid")
    return str(html.card(title, html.beside(*tables, _outline(grid))))


def show_plan(plan: "Plan") -> str:
    from dmopipe.view.plots.plan import draw_plan
    from dmopipe.view.plots.style import render

    heads, *bands = plan.band_table()
    tables = html.beside(html.facts(plan.summary()), html.table(heads, bands, _LISTED_BANDS))
    picture = html.picture(render(draw_plan(plan)), "Blocks, overlap and predicted schedule")
    notes = (html.tag("div", note, kind="aside") for note in plan.notes)
    return str(html.card(html.tag("h3", "Plan"), tables, picture, *notes))


def show_summary(summary: "Summary") -> str:
    outline = _outline(summary.grid) if summary.grid else ""
    return str(html.card(html.beside(html.facts(summary.rows()), outline)))


def show_dataset(dataset: Any) -> str:
    """xarray's own display, under a map and a summary if the Dataset is a whole survey."""
    own = dataset._repr_html_()
    if dataset.attrs.get("dmopipe_kind") != "survey":
        return own
    from dmopipe.errors import DmopipeError
    from dmopipe.store.survey import Survey
    from dmopipe.surveys.dataset_checks import is_unchanged
    from dmopipe.surveys.summary import summary_of_store
    from dmopipe.view.plots.coverage import draw_survey
    from dmopipe.view.plots.style import render

    try:
        if not is_unchanged(dataset):
            return own
        survey = Survey.open(dataset.encoding["source"])
        summary, stations = summary_of_store(survey.url), html.join([])
        if survey.has_positions:
            stations = html.picture(render(draw_survey(survey, summary.grid), dpi=72), "Shots and receivers")
    except DmopipeError:  # a store that cannot be read
        return own
    return str(html.card(html.facts(summary.rows()), stations)) + own


def _numbers(lines: Any) -> str:
    if len(lines) == 1:
        return str(lines[0])
    step = f" in steps of {lines[1] - lines[0]}" if lines[1] - lines[0] != 1 else ""
    return f"{lines[0]} to {lines[-1]}{step} ({len(lines):,})"


def _outline(grid: "Grid") -> Markup:
    """The grid on the map, north up, with its first inline drawn heavy from a dot at the first bin."""
    ring = grid.outline * (1, -1)
    ring -= (ring.min(axis=0) + ring.max(axis=0)) / 2
    first, second, *_ = points = (60 + 50 * ring / abs(ring).max()).round(1).tolist()
    return Markup(
        '<svg width="120" height="120" role="img" aria-label="Outline of the grid">'
        '<polygon points="{}" fill="#2166ac30" stroke="#2166ac"/>'
        '<path d="M{},{} L{},{}" stroke="#b2182b" stroke-width="3"/>'
        '<circle cx="{}" cy="{}" r="4" fill="#b2182b"/>'
        '<text x="2" y="11" font-size="11" fill="currentColor">N ↑</text></svg>'
    ).format(" ".join(f"{x},{y}" for x, y in points), *first, *second, *first)
