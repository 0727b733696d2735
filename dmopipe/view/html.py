"""Pieces of HTML for the report, the notebook and the dashboard.

Everything is built with `Markup.format`, which escapes whatever is not itself `Markup`: text from
headers, file names and errors stays text.
"""

import base64
from collections.abc import Iterable, Mapping, Sequence

from markupsafe import Markup, escape

# Scoped to one class and free of fixed text colours, so that it suits a notebook's light or dark theme.
STYLE = Markup("""<style>
.dmopipe { font: 14px/1.45 system-ui, sans-serif; max-width: 1150px; overflow-wrap: anywhere; }
.dmopipe h1 { font-size: 24px; margin: 0 0 4px; }
.dmopipe h2 { font-size: 18px; margin: 30px 0 10px; border-bottom: 2px solid #2166ac; }
.dmopipe h3 { font-size: 15px; margin: 6px 0; }
.dmopipe table { border-collapse: collapse; margin: 6px 0; table-layout: auto; font-size: 13px; }
.dmopipe th, .dmopipe td { text-align: left; vertical-align: top; padding: 3px 18px 3px 4px;
  border-bottom: 1px solid #8884; max-width: none; }
.dmopipe th { font-weight: 600; white-space: nowrap; }
.dmopipe img { max-width: 100%; height: auto; }
.dmopipe figure { margin: 8px 0; }
.dmopipe figcaption, .dmopipe .aside { opacity: .75; font-size: 13px; }
.dmopipe pre { overflow-x: auto; font-size: 12px; }
.dmopipe progress { width: 100%; height: 14px; accent-color: #2166ac; }
.dmopipe .beside { display: flex; flex-wrap: wrap; gap: 4px 32px; align-items: flex-start; }
.dmopipe .tile b { display: block; font-size: 19px; }
.dmopipe .tile span { opacity: .75; font-size: 12px; }
.dmopipe .alert { border-left: 4px solid #b2182b; background: #b2182b18; padding: 6px 10px; }
</style>""")


def join(parts: Iterable[object]) -> Markup:
    return Markup("\n").join(map(escape, parts))


def tag(name: str, *content: object, kind: str = "") -> Markup:
    attribute = Markup(' class="{}"').format(kind) if kind else ""
    return Markup("<{0}{1}>{2}</{0}>").format(name, attribute, join(content))


def beside(*parts: object) -> Markup:
    return tag("div", *parts, kind="beside")


def facts(rows: Mapping[str, object] | Iterable[tuple[str, object]]) -> Markup:
    """A table of names and values."""
    pairs = rows.items() if isinstance(rows, Mapping) else rows
    return tag("table", *(tag("tr", tag("th", name), tag("td", value)) for name, value in pairs))


def table(heads: Sequence[str], rows: Sequence[Sequence[object]], limit: int = 40) -> Markup:
    """A table of at most `limit` rows, which says how many it leaves off."""
    head = tag("tr", *(tag("th", name) for name in heads))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows[:limit])
    rest = tag("p", f"and {len(rows) - limit:,} more", kind="aside") if len(rows) > limit else ""
    return tag("div", tag("table", head, *body), rest)


def tiles(figures: Mapping[str, object]) -> Markup:
    """Headline figures in a row."""
    return beside(*(tag("div", tag("span", name), tag("b", n), kind="tile") for name, n in figures.items()))


def picture(png: bytes, name: str, caption: str = "") -> Markup:
    encoded = base64.b64encode(png).decode()
    image = Markup('<img alt="{}" src="data:image/png;base64,{}">').format(name, encoded)
    return tag("figure", image, tag("figcaption", caption) if caption else "")


def card(*parts: object) -> Markup:
    """A fragment that carries its own style. Jupyter is told not to read dollar signs as mathematics."""
    return STYLE + tag("div", *parts, kind="dmopipe tex2jax_ignore mathjax_ignore")


def page(title: str, *body: object) -> Markup:
    """A whole document. The empty icon keeps a browser from asking for one."""
    return Markup(
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{}</title>\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<link rel="icon" href="data:,">\n'
        '</head><body style="margin: 24px auto; padding: 0 24px; max-width: 1150px; color: #22303c">\n'
        "{}\n</body></html>\n"
    ).format(title, join(body))
