"""Our figures against the papers', as the scripts of workflows/papers print them.

A figure that a paper quotes rounded must agree to half its last step. Where a paper gives only a verdict,
the test says what number stands for it. Where we differ, `differs` pins our figure and the disagreement.
"""

import re
import subprocess
import sys
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from dmopipe import DmopipeError
from dmopipe.engines.choice import ENGINES, make_engine
from dmopipe.operators import OPERATORS
from dmopipe.synthetic import Line, Medium, Synthetic
from tests.support import imaging_of

ROOT = Path(__file__).parents[2]

# Residual moveout on Hale and Artley's model, in ms. Positive is under-corrected.
FLAT = 4  # half a sample
SLIGHT = 17  # a quarter period of the 15 Hz wavelet, beyond which a trace no longer adds to the stack


def run(paper, folder):
    """Run a script, which must draw the pictures of its page. Returns a look-up of the figures it prints."""
    command = [sys.executable, ROOT / "workflows" / "papers" / f"{paper}.py", folder]
    printed = subprocess.run(command, capture_output=True, text=True, check=True, cwd=folder).stdout
    page = (ROOT / "docs/methods/papers.md").read_text("utf-8")
    shown = re.findall(rf"images/({paper.replace('_', '-')}[\w-]*\.png)", page)
    assert {path.name for path in folder.iterdir()} == set(shown)
    assert not re.search(r"\b(nan|inf)\b", printed)

    def ours(quantity):
        (text,) = re.findall(rf"^{re.escape(quantity)} +([-+\d].*)paper:", printed, re.MULTILINE)
        return np.array(re.findall(r"[-+]?\d+\.?\d*", text), float).squeeze()[()]

    return ours


def differs(found, *, ours, paper, tolerance):
    """A known disagreement, which docs/methods/papers.md states. It fails if it moves, or if it goes away."""
    assert found == approx(ours, abs=tolerance / 2), "our figure has moved"
    assert found != approx(paper, abs=tolerance), "we now agree with the paper; say so in its page"


@pytest.mark.slow
def test_blondel(tmp_path):
    ours = run("blondel", tmp_path)
    # Eq. 9, a closed form: to the six decimals that are printed.
    assert ours("Largest time spread over tm (mu)") == approx(0.300283106, abs=1e-6)
    # Below eq. 10, and Figure 13: "seventy" and "eighty percent", so rounded to tens.
    assert ours("Load of time slices, 4 s and tm = 1 s") == approx(70, abs=5)
    assert ours("Load of time slices at best") == approx(80, abs=5)
    # Figure 10: 30 % in a small sketch, which must lie between our two smallest spirals, and worse beyond.
    one_turn, two_turns = ours("Load of the spiral, 1 and 2 turns")
    assert one_turn > 30 > two_turns > ours("Load of the spiral on land, 2 km in 25 m bins")

    weights = ("black", "beasley", "gardner")
    # Rule 1, Figure 4: Black and Beasley are "closer" to f-k than Gardner. We ask for twice as close.
    black, beasley, gardner = (ours(f"Rule 1: {name}, largest miss of f-k to x/h = 0.5") for name in weights)
    assert max(black, beasley) < gardner / 2
    # Rule 2, Figure 5: all restore a flat event "rather well", and Beasley worst. 3 % would not show there.
    black, beasley, gardner = (ours(f"Rule 2: {name}, rms change of a flat event") for name in weights)
    assert max(black, gardner) < beasley < 3
    # Rule 3, against Figure 6: the trend with offset is kept. It doubles, so 3 % would not show either.
    assert all(ours(f"Rule 3: {dip} degrees, largest miss of the trend") < 3 for dip in (0, 15, 30))

    # Part II, Figures 3 to 5: four diffractors, shallowest first. In focus is 0.9 of the ideal height.
    ellipse, shifted, exact = (
        ours(f"Foci after {name}, over those of zero offset") for name in ("ellipse", "shifted", "exact")
    )
    assert exact.min() > 0.9  # "well imaged"
    assert (ellipse[1:3] < 0.9).all()  # "unfocused"
    assert (shifted[:2] > ellipse[:2]).all()  # "better focused"
    # We differ, in a gentler gradient than his. His ellipse focuses the shallowest and not the deepest, and
    # his approximate operator improves all four. Ours does nothing for the third and harms the fourth.
    assert ellipse[0] < 0.9 < ellipse[3]
    assert shifted[2:] - ellipse[2:] == approx([0, -0.14], abs=0.03)


@pytest.mark.slow
def test_hale_and_artley(tmp_path):
    ours = run("hale_artley", tmp_path)
    # Figure 4d has gamma < 1. Their eq. 3 has a closed form for v = v0 + k z, in the growth g = k t.
    growth = 0.8 * 2.4
    gamma = 0.75 * growth / np.tanh(growth / 2) - growth / 2 / -np.expm1(-growth)
    assert ours("Squeeze function at 2.4 s") == approx(gamma, abs=0.002) and gamma < 1
    # Below eq. 3: S = 0.4 fits the exact curve of Figure 2, to one decimal and by eye. We fit traveltimes.
    differs(ours("Best squeeze factor S at 2.4 s"), ours=0.25, paper=0.4, tolerance=0.05)

    ellipse, usual, tighter = (
        ours(f"{name}: 60, 75, 90 degrees at 3 km")
        for name in ("Ellipse", "Squeezed, S = 0.6", "Squeezed, S = 0.4")
    )
    assert (ellipse > SLIGHT).all()  # Figure 4c: "has gone too far"
    assert (np.abs(usual) < SLIGHT).all()  # Figure 4d: "only slight errors"
    assert (np.abs(tighter) < np.abs(usual)).all()  # "the more accurate S = 0.4"
    # Artley, after his Figure 5: S = 0.4 "flattens even the vertical reflection". Ours needs the smaller S.
    differs(tighter[2], ours=8, paper=0, tolerance=FLAT)


@pytest.mark.slow
def test_artley(tmp_path):
    """His Table 1, of CPU times, is printed but not compared: it depends on the machine."""
    ours = run("artley", tmp_path)
    # Figure 4 gives its angles in steps of 5 degrees. The cusp's distance barely changes with dip.
    assert ours("Dip at the end of the tail") == approx(115, abs=2.5)
    differs(ours("Dip at the cusp, 0.8 /s and 2.4 s"), ours=93, paper=105, tolerance=2.5)
    # Figure 6: "approximately 80 degrees", so rounded to tens.
    assert ours("Dip at the cusp, 0.3 /s and 3.0 s") == approx(80, abs=5)

    ellipse, squeezed, *exact = (
        ours(f"{name}: 60, 75, 90 degrees at 3 km")
        for name in ("Ellipse", "Squeezed, S = 0.6", "Exact, by dip", "Exact, by slice")
    )
    assert (ellipse > SLIGHT).all()  # Figure 3c: "under-corrected"
    assert ((squeezed[1:] > FLAT) & (squeezed[1:] < SLIGHT)).all()  # Figure 5a: "slight" at 75 and 90
    assert np.abs(exact).max() < FLAT  # Figure 5b: all are flattened


@pytest.mark.slow
def test_ronen(tmp_path):
    """He gives no numbers. Noise is in dB: we take reduced for 6 less (half), and gone for under -30."""
    ours = run("ronen", tmp_path)
    # Figure 1: DMO reduces the aliasing noise, and the derivative reduces it again.
    without, plain, derivative = (
        ours(f"Aliasing noise {how}") for how in ("without DMO", "with DMO", "with one derivative")
    )
    assert plain < without - 6 and derivative < plain - 6
    # Figure 3 and eq. 9: the Nyquist noise stays after DMO, and one derivative eliminates it.
    none, one, two = (ours(f"Noise within 20 % of Nyquist, {order} derivatives") for order in range(3))
    assert none > -30 > one
    assert two < one - 6  # the stack after eq. 12: each derivative is one more factor that vanishes there
    # Figure 2 and below: 9 offsets are noisier than 30, and are best spaced evenly in offset squared.
    even, squared = (
        ours(f"Aliasing noise, 9 offsets uniform in {name}") for name in ("offset", "offset squared")
    )
    assert derivative < squared < even


@pytest.mark.slow
def test_the_table_of_operators_and_engines_is_true():
    lines = (ROOT / "docs/methods/engines.md").read_text("utf-8").splitlines()
    first = next(n for n, line in enumerate(lines) if line.startswith("| Operator"))
    table = takewhile(lambda line: line.startswith("|"), lines[first:])
    header, _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in table)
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
