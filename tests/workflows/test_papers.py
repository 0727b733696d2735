"""The scripts that reproduce the papers, and the pages that quote them."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from dmopipe import DmopipeError
from dmopipe.engines.choice import ENGINES, make_engine
from dmopipe.operators import OPERATORS
from dmopipe.synthetic import Line, Medium, Synthetic
from tests.support import imaging_of

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
@pytest.mark.parametrize("paper", ["blondel", "hale_artley", "artley", "ronen"])
def test_a_script_draws_the_pictures_of_its_page_and_prints_numbers(paper, tmp_path):
    command = [sys.executable, ROOT / "workflows" / "papers" / f"{paper}.py", tmp_path]
    printed = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path).stdout
    shown = re.findall(
        rf"images/({paper.replace('_', '-')}[\w-]*\.png)", (ROOT / "docs/papers.md").read_text("utf-8")
    )
    assert {path.name for path in tmp_path.iterdir()} == set(shown)
    assert printed.count("paper:") >= 5 and not re.search(r"\b(nan|inf)\b", printed)


@pytest.mark.slow
def test_the_table_of_operators_and_engines_is_true():
    lines = (ROOT / "docs/engines.md").read_text("utf-8").splitlines()
    first = next(n for n, line in enumerate(lines) if line.startswith("| Operator"))
    header, _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines[first:][:7])
    assert header[1:] == list(ENGINES) and [row[0] for row in rows] == list(OPERATORS)
    for operator, *cells in rows:
        imaging = imaging_of(Synthetic(Line(), Medium(1500, 0.5), ()), operator)
        for engine, cell in zip(ENGINES, cells, strict=True):
            if cell:
                assert make_engine(engine, imaging).imaging is imaging
            else:
                with pytest.raises(
                    DmopipeError, match=f"--engine {engine} cannot apply --operator {operator}"
                ):
                    make_engine(engine, imaging)
