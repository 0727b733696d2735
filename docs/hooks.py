"""What MkDocs adds to the hand-written pages: the reference, from the code, and equations as MathML."""

import html
import inspect
import re
import textwrap

from latex2mathml.converter import convert
from typer.main import get_command

import dmopipe
from dmopipe.cli import build_app
from dmopipe.settings import settings_of
from dmopipe.steps.run.job_file import STEPS


def prose(text: str) -> str:
    """Help text as Markdown, in which its flags are code and its stars and brackets stay text."""
    parts = re.split(r"(`+[^`]+`+)", re.sub(r"(?<![\w`-])(--[a-z][a-z-]*)(?![^`]*`(?:\W|$))", r"`\1`", text))
    parts[::2] = [re.sub(r"([*\[|$])", r"\\\1", html.escape(part, quote=False)) for part in parts[::2]]
    return "".join(parts)


def entry(term: str, meaning: str) -> str:
    return f"{term}\n:   {prose(' '.join(meaning.split()))}"


def commands() -> str:
    parts = []
    for name, command in get_command(build_app()).commands.items():
        context = command.context_class(command, info_name=name)
        usage = re.sub("[{}]", "", " ".join(command.collect_usage_pieces(context)))
        parts += [
            f"## {name}",
            f"```text\ndmopipe {name} {usage}\n```",
            prose(inspect.cleandoc(command.help)),
        ]
        records = filter(None, (parameter.get_help_record(context) for parameter in command.params))
        parts += [entry(f"`{term.removesuffix(' <str>')}`", meaning) for term, meaning in records]
    return "\n\n".join(parts)


def keys() -> str:
    """A job file's keys are the keywords of its steps' functions, so each step links to its function."""
    rows = ["| Step | Reads | Writes | Other keys |", "|---|---|---|---|"]
    for step in STEPS:
        reads, writes, *_ = inspect.signature(getattr(dmopipe, step)).parameters
        others = [f"`{item.keyword}`" for item in settings_of(step) if item.flag not in ("", "--overwrite")]
        rows.append(f"| [`{step}`](python.md#{step}) | `{reads}` | `{writes}` | {', '.join(others)} |")
    return "\n".join(rows)


def functions() -> str:
    parts = []
    for name in sorted(set(dmopipe.__all__) - {"__version__"}, key=str.lower):
        function = getattr(dmopipe, name)
        summary, *sections = re.split(r"^([A-Z][\w ]+)\n-{3,}\n", inspect.getdoc(function), flags=re.M)
        parts.append(f"## {name}")
        if inspect.isfunction(function):
            parts.append(f"```python\n{call(name, inspect.signature(function))}\n```")
        parts.append(prose(summary))
        for title, body in zip(sections[::2], sections[1::2], strict=True):
            parts += [f"#### {title}", section(title, body)]
    return "\n\n".join(parts)


def call(name: str, signature: inspect.Signature) -> str:
    """A signature without its types, which the parameters' entries give."""
    bare = inspect.Signature([item.replace(annotation=item.empty) for item in signature.parameters.values()])
    return textwrap.fill(f"dmopipe.{name}{bare}", 80, subsequent_indent="    ", break_on_hyphens=False)


def section(title: str, body: str) -> str:
    """One section of a numpydoc docstring."""
    if title == "Examples":
        return f"```pycon\n{body.strip()}\n```"
    if title not in ("Parameters", "Returns", "Raises"):
        return prose(body)
    items = re.findall(r"^(\S.*)\n?((?:^ +.*\n?)*)", body, re.M)
    return "\n\n".join(entry(f"`{term}`", meaning) for term, meaning in items)


def on_page_markdown(markdown: str, **_: object) -> str:
    makers = {"commands": commands, "keys": keys, "functions": functions}
    return re.sub(r"<!-- generated: (\w+) -->", lambda found: makers[found[1]](), markdown)


def on_page_content(content: str, **_: object) -> str:
    """Browsers draw MathML themselves, so the site needs no script for its equations."""

    def mathml(found: re.Match[str]) -> str:
        return convert(html.unescape(found[2]).strip(), display="block" if found[1] == "div" else "inline")

    return re.sub(r'<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', mathml, content, flags=re.S)
