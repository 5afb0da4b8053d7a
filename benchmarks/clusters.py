"""Jobs under a real Slurm, and on two hosts. Both start and stop their own daemons, and need root."""

import os
import shlex
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from verification.cases import EXAMPLES
from verification.measures import read_columns

from .harness import Bench, RunFailed, execute

CASE = EXAMPLES / "rising_bubble_2d.toml"
#: The loosest tolerance of the presets' solves.
TOLERANCE = 3e-5
SLURM_CONF = """\
ClusterName=benchmark
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=pmix
KillOnBadExit=1
SchedulerParameters=sched_interval=5
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=ALL Default=YES
"""
#: Stands in for ssh. Each host has its own network, name, scratch folder and kernel cache.
REMOTE_SHELL = """\
#!/bin/sh
host=$1; shift
export TMPDIR={folder}/$host/scratch PYOP2_CACHE_DIR={folder}/$host/cache/pyop2
export FIREDRAKE_TSFC_KERNEL_CACHE_DIR={folder}/$host/cache/tsfc XDG_CACHE_HOME={folder}/$host/cache
mkdir -p "$TMPDIR"
exec ip netns exec "$host" unshare --uts sh -c "hostname $host; $*"
"""


def _command(folder: Path, settings: list[str]) -> list[object]:
    return [
        sys.executable,
        "-m",
        "firedrake_cutfem",
        "run",
        CASE,
        "--output",
        folder,
        "--overwrite",
        *settings,
    ]


def _compare(bench: Bench, folder: Path, straight: Path) -> None:
    found, expected = read_columns(folder), read_columns(straight)
    if list(found["time"]) != list(expected["time"]):
        raise RunFailed(f"{folder} has other times than {straight}")
    for name in ("velocity_y", "centroid_y", "circularity"):
        difference = abs(found[name] - expected[name]).max() / abs(expected[name]).max()
        bench.target(f"difference from the straight run in {name}", difference, high=TOLERANCE)


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def _slurm_cluster(log: Path) -> Iterator[dict[str, str]]:
    """One node, on loopback. Gives the environment for Slurm's commands."""
    with TemporaryDirectory() as name, open(log, "w") as output, ExitStack() as daemons:
        folder, host = Path(name), socket.gethostname().partition(".")[0]
        folder.chmod(0o755)
        (key := folder / "munge.key").write_bytes(os.urandom(128))
        key.chmod(0o600)
        ports = _free_port(), _free_port()
        (folder / "slurm.conf").write_text(SLURM_CONF.format(host=host, ports=ports, folder=folder))
        environment = os.environ | {"SLURM_CONF": str(folder / "slurm.conf")}
        files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed"))
        munge = ["munged", "--foreground", f"--socket={folder}/munge.socket", *files]
        for command in (munge, ["slurmctld", "-D"], ["slurmd", "-D"]):
            daemon = subprocess.Popen(command, env=environment, stdout=output, stderr=output)
            daemons.enter_context(daemon)
            daemons.callback(daemon.terminate)
            time.sleep(2)
            if daemon.poll() is not None:
                raise RunFailed(f"{command[0]} did not start; see {log}")
        yield environment


def slurm(bench: Bench) -> None:
    """examples/requeue.slurm, with a limit of one minute for a run that needs more."""
    settings, folder = ["--set=mesh.cells=[40, 80]", "--set=time.step=0.01"], bench.folder.resolve()
    execute(_command(folder / "straight", settings), ranks=2)
    results, log = folder / f"requeued_{os.getpid()}", folder / "job.log"
    log.unlink(missing_ok=True)
    with _slurm_cluster(folder / "daemons.log") as environment:
        limits = ["--ntasks=2", "--time=1", "--signal=USR1@15", f"--output={log}", "--parsable"]
        script = [EXAMPLES / "requeue.slurm", CASE, results, *settings]
        job = execute(["sbatch", *limits, *script], env=environment)[0].strip()
        try:
            deadline = time.monotonic() + 3600
            while execute(["squeue", "--noheader"], env=environment)[0] and time.monotonic() < deadline:
                time.sleep(2)
            words = execute(["scontrol", "show", "job", job], env=environment)[0].split()
        finally:
            subprocess.run(["scancel", "--quiet", job], env=environment, check=False)
    record = dict(word.split("=", 1) for word in words if "=" in word)
    if record["JobState"] != "COMPLETED":
        raise RunFailed(f"the job is {record['JobState']}; see {log}")
    bench.target("requeues", int(record["Restarts"]), low=1)
    bench.target("stops by Slurm's signal", log.read_text().count("Stopped by SIGUSR1"), low=1)
    _compare(bench, results, folder / "straight")


@contextmanager
def _two_hosts() -> Iterator[list[str]]:
    """Network namespaces that are joined to each other, and to nothing else. Gives their names."""
    hosts = [f"cutfem{os.getpid()}{letter}" for letter in "ab"]
    with ExitStack() as namespaces:
        for host in hosts:
            execute(["ip", "netns", "add", host])
            namespaces.callback(execute, ["ip", "netns", "delete", host])
        execute(f"ip link add wire netns {hosts[0]} type veth peer name wire netns {hosts[1]}".split())
        for number, host in enumerate(hosts, start=1):
            for change in (f"address add 10.0.0.{number}/24 dev wire", "link set wire up", "link set lo up"):
                execute(["ip", "-netns", host, *change.split()])
        yield hosts


def two_hosts(bench: Bench) -> None:
    """An adapted run with a rank on each host, whose kernel caches start empty. It restarts half-way."""
    folder = bench.folder.resolve()
    settings = [f"--set={setting}" for setting in ("mesh.cells=[8, 16]", "adapt.levels=2", "time.step=0.025")]
    execute(_command(folder / "straight", [*settings, "--set=time.end=1"]), ranks=2)
    with TemporaryDirectory() as own, _two_hosts() as hosts:
        (shell := Path(own, "remote-shell")).write_text(REMOTE_SHELL.format(folder=own))
        shell.chmod(0o755)
        launcher = [
            "mpiexec",
            "--host",
            ",".join(hosts),
            "--bind-to",
            "none",
            "--mca",
            "plm_rsh_agent",
            shell,
        ]
        launcher += [
            "--mca",
            "pml",
            "ob1",
            "--mca",
            "btl",
            "tcp,self",
            "--mca",
            "if_base_do_not_resolve",
            "1",
        ]
        for end, mode in ((0.5, "--overwrite"), (1, "--restart")):
            command = _command(folder / "two hosts", [*settings, f"--set=time.end={end}"])
            command[command.index("--overwrite")] = mode
            execute([shell, hosts[0], shlex.join(map(str, [*launcher, *command]))])
        sent = execute(["ip", "netns", "exec", hosts[1], "cat", "/sys/class/net/wire/statistics/tx_bytes"])[0]
        bench.target("MB that the second host sent", int(sent) / 1e6, low=1)
        for host in hosts:
            bench.target("libraries in a host's cache", len(list(Path(own, host).rglob("*.so"))), low=1)
    _compare(bench, folder / "two hosts", folder / "straight")
