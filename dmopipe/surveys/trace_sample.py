"""A bounded sample of whole traces, on which conditioning is measured and spectra are drawn."""

import numpy as np

from dmopipe.geometry.traces import Traces
from dmopipe.processing.conditioning.step import Sample
from dmopipe.store.survey import Survey

_SAMPLES = 2_000_000  # 8 MB, and 2,000 traces of 4 s: enough to see a fault on one trace in 500
_FEWEST_TRACES = 200


def read_sample(survey: Survey, traces: int | None = None, most_chunks: int = 32) -> Sample:
    """Whole live traces, drawn at random from chunks all through the survey. The same ones every time."""
    survey.require_positions()
    random, live = np.random.default_rng(0), survey.read_index().live
    # One chunk from each stretch, at a changing place: a fixed step could keep to one side of a swath.
    stretches = np.array_split(np.flatnonzero(live), min(most_chunks, int(np.count_nonzero(live))))
    chunks = [random.choice(stretch) for stretch in stretches]
    share = min((traces or max(_SAMPLES / survey.sampling.count, _FEWEST_TRACES)) / live[chunks].sum(), 1)
    parts = [
        batch.take(np.sort(random.permutation(len(batch))[: int(np.ceil(share * len(batch)))]))
        for batch in survey.read(chunks, range(survey.sampling.count))
    ]
    amplitude, source, receiver, delay = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("amplitude", "source", "receiver", "delay")
    )
    return Sample(Traces(amplitude, 0, source, receiver, delay), survey.sampling, survey.units)
