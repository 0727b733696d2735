"""What the scripts share. They measure with the tests' own tools, so they run from a checkout."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2]))

from PIL import Image

from dmopipe.view.plots.style import save


def keep(figure, name):
    """Save a figure in the folder named on the command line, or else in the current one."""
    path = Path(sys.argv[1] if len(sys.argv) > 1 else ".") / f"{name}.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    save(figure, path)
    Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)  # a third of the size


def compare(quantity, ours, paper):
    print(f"{quantity:<58} {ours!s:<24} paper: {paper}", flush=True)


def plot_legend(ax, **options):
    ax.legend(frameon=False, fontsize=9, **options)
