"""Flags, made from the declarations of the settings."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option

from dmopipe.settings import settings_of
from dmopipe.settings.declaring import Setting
from dmopipe.settings.keywords.imaging import in_catalogs

Store = Annotated[str, Argument(metavar="STORE", help="A survey made by ingest, or CATALOG.yaml::NAME.")]
Dashboard = Annotated[
    str | None,
    Option(
        metavar="ADDRESS",
        help="Dashboard's PORT (on loopback) or HOST:PORT, or off. Default: 8787 on a terminal.",
    ),
]
_METAVARS = {"s": "SECONDS", "m": "METRES"}


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of the verb of its name, in its `**settings`. One left out arrives as None."""
    declared = inspect.signature(command).parameters.values()
    own = [item for item in declared if item.kind != item.VAR_KEYWORD]
    if len(own) < len(declared):
        flags = [_parameter(setting) for setting in settings_of(command.__name__) if setting.flag]
        parameters = sorted([*flags, *own], key=lambda item: item.kind)
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {item.name: item.annotation for item in parameters}
    return command


def _parameter(setting: Setting) -> inspect.Parameter:
    # A setting with a check gets the text, so that flags, Python and job files have the same errors.
    kind: Any = str if setting.check else {"bool": bool, "int": int, "float": float}.get(setting.type, str)
    metavar = (
        setting.metavar or "|".join(setting.choices) or _METAVARS.get(setting.unit, setting.unit.upper())
    )
    names = [] if in_catalogs(setting) else [setting.flag]  # unnamed, a switch gets its --no- flag too
    help = setting.description + " Repeatable." * setting.repeats
    option = Option(*names, metavar=metavar or None, help=help, show_default=False)
    return inspect.Parameter(
        setting.keyword,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if setting.required else None,
        annotation=Annotated[(list[kind] if setting.repeats else kind) | None, option],
    )
