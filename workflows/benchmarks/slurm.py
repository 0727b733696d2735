"""The manual's Slurm example, on a real Slurm of one node, against the cube of one local worker.

    python -m workflows.benchmarks.slurm

Run it as root from the repository's root, with dask-jobqueue and Debian's slurm-wlm and munge installed. None
of their services need run: it starts its own, in namespaces with no route out, and ends them.
"""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import dmopipe
from dmopipe.store.status import open_store
from tests.failures import jobs
from tests.servers.hosts import BRIDGE, OWN_ADDRESS, OWN_NAME, isolated, run, unroutable
from tests.servers.processes import running, wait_for
from workflows.benchmarks.failures import TOLERANCE, succeed

MANUAL = Path(__file__).parents[2] / "docs/how-to/scale.md"
LONGEST = 400  # seconds, for the whole script
# All that is changed in the example: two jobs of two workers, on this network.
CHANGES = {
    '"cores": 32, "processes": 32, "memory": "128GB"': '"cores": 2, "processes": 2, "memory": "8GB"',
    "jobs=10": "jobs=2",
    "workers=320": "workers=4",
    '"ib0"': f'"{BRIDGE}"',
}
JOB = """ingest: {files: shots.sgy, store: shots.zarr}
dmo: {out: cube.zarr, velocity: 2500}
"""
# The node claims four cores whatever it has. Control groups belong to the whole machine, so Slurm makes none.
CONFIGURATION = """ClusterName=test
SlurmctldHost={name}({address})
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/jobs.txt
NodeName={name} NodeAddr={address} CPUs=4 RealMemory=17000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def example() -> str:
    [code] = re.findall(r"```python\n([^`]*SLURMCluster[^`]*)```", MANUAL.read_text())
    for theirs, ours in CHANGES.items():
        assert theirs in code, f"the manual's example no longer has {theirs}"
        code = code.replace(theirs, ours)
    return code


def start_slurm(folder: Path, stack: ExitStack) -> None:
    def start(name: str, *flags: str) -> subprocess.Popen:
        return stack.enter_context(running([name, *flags], folder / f"{name}.log"))

    def is_idle() -> bool:
        for daemon in daemons:
            if daemon.poll() is not None:
                sys.exit((folder / f"{daemon.args[0]}.log").read_text())
        return subprocess.run(["sinfo", "-h", "-o", "%T"], capture_output=True).stdout == b"idle\n"

    (folder / "slurm.conf").write_text(
        CONFIGURATION.format(name=OWN_NAME, address=OWN_ADDRESS, folder=folder)
    )
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    for mount in run("findmnt", "--list", "--noheadings", "-t", "cgroup,cgroup2", "-o", "TARGET").split():
        run("mount", "-o", "remount,bind,ro", mount)
    folder.chmod(0o755)  # munge wants its socket within everyone's reach
    run("mungekey", "--create", f"--keyfile={folder}/munge.key")
    files = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    daemons = [start("munged", "-F", *(f"--{flag}={folder}/munge.{end}" for flag, end in files.items()))]
    wait_for(lambda: (folder / "munge.socket").exists() or daemons[0].poll() is not None, "munge", 20)
    daemons += [start("slurmctld", "-D"), start("slurmd", "-D")]
    wait_for(is_idle, "the node", 60)


def main() -> None:
    folder = isolated(LONGEST, ["munged", "slurmctld", "slurmd", "sbatch"])
    dmopipe.synth(folder / "shots.sgy", inlines=48, crosslines=48, max_offset=800, duration=1.5)
    (folder / "job.yaml").write_text(JOB)
    (folder / "example.py").write_text(example())
    with ExitStack() as stack:
        start_slurm(folder, stack)
        print(run("sinfo", "--version"), example(), sep="\n")
        subprocess.run([sys.executable, "example.py"], cwd=folder, check=True)
        wait_for(lambda: not run("squeue", "-h"), "the queue to empty", 60)
    ended = re.findall(r"JobState=(\w+)", (folder / "jobs.txt").read_text())
    workers = {task["worker"] for task in open_store(folder / "cube.zarr").tasks()}
    succeed("dmo", folder / "shots.zarr", folder / "local.zarr", *jobs.VELOCITY, "--workers", 1)
    error = jobs.difference(folder / "cube.zarr", folder / "local.zarr")
    print(f"Slurm's jobs: {', '.join(ended)}. Parts were run by {', '.join(sorted(workers))}")
    print(f"Tries at addresses outside the network: {unroutable()}")
    print(f"Relative RMS difference from the local cube: {error:.1e}")
    sys.exit(not error < TOLERANCE)


if __name__ == "__main__":
    main()
