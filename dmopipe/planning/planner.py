"""Chooses between the two kinds of plan."""

from dmopipe.planning.by_output.search import own_output
from dmopipe.planning.by_traces.model import GroupModel
from dmopipe.planning.by_traces.search import own_traces
from dmopipe.planning.job.prepared import Job
from dmopipe.planning.plans import Plan
from dmopipe.runtime.machine import Machine
from dmopipe.settings.dmo import Split

_NEAR_IDEAL = 1.08  # partial images add about this much, so a plan this near the ideal is kept


def make_plan(
    job: Job,
    workers: int,
    memory: int,
    split: Split | None = None,
    chunk_shape: tuple[int, int, int] | None = None,
    *,
    machine: Machine | None = None,
    owners: tuple[range, ...] | None = None,
) -> Plan:
    """The cheaper of the best plan whose tasks own the output, and the best whose tasks own the traces.

    `owners` are the bands of NMO time of partial images that exist already, to be kept if that is possible.
    """
    plan = own_output(job, workers, memory, split, chunk_shape, machine)
    if (spreader := job.engine.spreader) is None or (
        plan.score < _NEAR_IDEAL * plan.ideal_seconds and not owners
    ):
        return plan
    model = GroupModel(job, spreader)
    if not len(model.chunks):
        return plan
    if owners and (resumed := own_traces(model, plan, owners)):
        return resumed
    grouped = own_traces(model, plan)
    return grouped if grouped and grouped.score < plan.score else plan
