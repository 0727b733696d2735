"""Small ingested surveys of many chunks, for the tests of the planner and the job."""

import numpy as np

from dmopipe.formats.segy.writer import write_segy
from dmopipe.geometry.sampling import Sampling
from dmopipe.planning.job.prepared import Job
from dmopipe.settings.requests import understand
from dmopipe.steps.ingest.writing import write_survey
from dmopipe.synthetic import Land, Line, Medium, Plane, Synthetic

VELOCITY = 2500
EVENTS = Plane(0.35, 0), Plane(0.6, 30, 60)
LINE = Synthetic(
    Line(96, 12.5, tuple(range(100, 801, 100))),
    Medium(VELOCITY),
    EVENTS,
    Sampling(0.0, 0.004, 226),
    noise=0.01,
)
LAND = Synthetic(
    Land((24, 28), 20.0, 500.0, 4, 3.0), Medium(VELOCITY), EVENTS, LINE.sampling, noise=0.01, azimuth=117.0
)


def ingested(folder, synthetic, source=None, receiver=None, change=None, chunk=128, **columns):
    """The path of a store of a survey, or of its earth recorded at other positions."""
    if source is None:
        source, receiver = synthetic.positions()
    amplitude = synthetic.record(source, receiver).amplitude
    for name, xy in (("source", source), ("receiver", receiver)):
        columns |= {f"{name}_x": xy[:, 0], f"{name}_y": xy[:, 1]}
    write_segy(folder / "in.sgy", [(columns, change(amplitude) if change else amplitude)], synthetic.sampling)
    write_survey([folder / "in.sgy"], folder / "survey.zarr", chunks=(chunk, 64))
    return folder / "survey.zarr"


def job_of(store, **settings):
    return Job.prepare(*understand(store, {"velocity": VELOCITY, **settings}))


def coverage(plan):
    """How many blocks write each sample of the cube."""
    count = np.zeros((*plan.layout.grid.shape, plan.layout.sampling.count), dtype=int)
    for block in plan.writers:
        count[np.ix_(block.window.rows, block.window.columns, block.window.samples)] += 1
    return count
