"""Hosts on a network of their own, made of Linux namespaces. They need root, iproute2 and nftables.

`isolated` runs a script again in new network, mount and process namespaces. That network has no route out and
no name server, and when the script ends the kernel removes it, with every process and mount.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import dmopipe
from tests.servers.processes import running, wait_for

SUBNET = "10.77.0"
OWN_ADDRESS, OWN_NAME, BRIDGE = f"{SUBNET}.1", "head", "lan"
_FOLDER = "DMOPIPE_ISOLATED_FOLDER"
_DROP_ALL = """table ip cut {
    chain in { type filter hook input priority 0; iifname eth0 drop; }
    chain out { type filter hook output priority 0; oifname eth0 drop; }
}"""


def run(*command, **options):
    return subprocess.run(
        list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True, timeout=60, **options
    ).stdout


def isolated(seconds, programs=()):
    """A temporary folder, inside the namespaces. The process that called from outside never returns."""
    if os.getpid() == 1 and _FOLDER in os.environ:
        return _set_up(Path(os.environ[_FOLDER]))
    missing = [name for name in ("unshare", "nsenter", "ip", *programs) if not shutil.which(name)]
    if missing or os.geteuid():
        sys.exit(f"install {', '.join(missing)}" if missing else "run this as root, to make namespaces")
    spaces = "--net", "--mount", "--uts", "--pid", "--mount-proc", "--kill-child"
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        env = {name: os.environ[name] for name in ("PATH", "PYTHONPATH") if name in os.environ}
        env |= {_FOLDER: folder, "HOME": folder, "LANG": "C.UTF-8", "PYTHONUNBUFFERED": "1"}
        try:
            command = ["unshare", *spaces, sys.executable, *sys.orig_argv[1:]]
            sys.exit(subprocess.run(command, env=env, timeout=seconds).returncode)
        except subprocess.TimeoutExpired:
            sys.exit(f"stopped after {seconds} s")


def _set_up(folder):
    names = {"hosts": f"127.0.0.1 localhost\n{OWN_ADDRESS} {OWN_NAME}\n"}
    names["nsswitch.conf"] = "passwd: files\ngroup: files\nhosts: files\n"
    for name, text in names.items():
        (folder / name).write_text(text)
        run("mount", "--bind", folder / name, f"/etc/{name}")
    run("mount", "-t", "tmpfs", "tmpfs", "/run")
    run("hostname", OWN_NAME)
    links = f"link set lo up\nlink add {BRIDGE} type bridge\nlink set {BRIDGE} up\n"
    run("ip", "-batch", "-", input=f"{links}address add {OWN_ADDRESS}/24 dev {BRIDGE}\n")
    return folder


def unroutable(pid="self"):
    """How often a host has tried an address outside its network."""
    names, counts = (line.split() for line in Path(f"/proc/{pid}/net/snmp").read_text().splitlines()[:2])
    return int(counts[names.index("OutNoRoutes")])


class Host:
    """It has an address, and a /tmp of its own with a copy of dmopipe. All other files are read-only.

    So Python's environment must lie outside /tmp.
    """

    def __init__(self, name, number, logs, stack):
        self.name, self.address, self.logs, self.stack = name, f"{SUBNET}.{number}", logs, stack
        command = "unshare", "--net", "--mount", "sleep", "infinity"
        self.pid = stack.enter_context(running(command, os.devnull)).pid
        wait_for(lambda: Path(f"/proc/{self.pid}/comm").read_text() == "sleep\n", name, 20)
        self.enter = "nsenter", f"--target={self.pid}", "--net", "--mount"
        run("ip", "link", "add", name, "type", "veth", "peer", "eth0", "netns", self.pid)
        run("ip", "link", "set", name, "master", BRIDGE, "up")
        links = f"link set lo up\nlink set eth0 up\naddress add {self.address}/24 dev eth0\n"
        run(*self.enter, "ip", "-batch", "-", input=links)
        for mount in set(run(*self.enter, "findmnt", "--list", "--noheadings", "-o", "TARGET").splitlines()):
            run(*self.enter, "mount", "--no-mtab", "-o", "remount,bind,ro", mount)
        for private in ("/tmp", "/dev/shm"):
            run(*self.enter, "mount", "--no-mtab", "-t", "tmpfs", "tmpfs", private)
        self.tmp = Path(f"/proc/{self.pid}/root/tmp")  # as the script sees it
        shutil.copytree(Path(dmopipe.__file__).parent, self.tmp / "code/dmopipe")  # with its compiled kernels

    def start(self, *command):
        env = {"PYTHONPATH": "/tmp/code", "HOME": "/tmp", "OPENBLAS_NUM_THREADS": "1"}
        return self.stack.enter_context(running([*self.enter, *command], self.logs / f"{self.name}.log", env))

    def cut_off(self):
        """Its packets vanish, and nobody is told."""
        run(*self.enter, "nft", "-f", "-", input=_DROP_ALL)

    def reconnect(self):
        run(*self.enter, "nft", "delete", "table", "ip", "cut")
