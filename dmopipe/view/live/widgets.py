"""ipywidgets, which only the `notebook` extra installs."""

from typing import Any

from dmopipe.errors import DmopipeError


def load_widgets(purpose: str) -> Any:
    try:
        import ipywidgets
    except ImportError:
        raise DmopipeError(
            f"{purpose} needs ipywidgets; install dmopipe's notebook extra "
            "(pip install '.[notebook]' in its source folder) and restart Jupyter"
        ) from None
    return ipywidgets
