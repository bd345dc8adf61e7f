"""A real one-node SLURM on loopback. As root, with slurmctld, slurmd and munge installed:

    python tests/workflow/slurm_cluster.py popgen-mcmc run config.yaml -- --workflow-profile slurm

runs the command while the cluster is up, with Snakemake options that suit it appended.
"""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

# Snakemake's plugin drops SLURM_CONF inside a job, so the file has to be in its usual place.
CONFIGURATION = Path("/etc/slurm/slurm.conf")
# The cluster has no accounting database and two cores.
SNAKEMAKE_OPTIONS = [
    "--cores=2",
    "--slurm-no-account",
    "--slurm-status-command=squeue",
    "--slurm-init-seconds-before-status-checks=3",
    "--seconds-between-status-checks=2",
]
_TEMPLATE = """\
ClusterName=local
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket={scratch}/munge.socket
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=3600
StateSaveLocation={scratch}/state
SlurmdSpoolDir={scratch}/spool
SlurmctldPidFile={scratch}/slurmctld.pid
SlurmdPidFile={scratch}/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES State=UP
"""


def obstacle():
    """Why no cluster can be started here, or None."""
    for program in ("munged", "mungekey", "slurmctld", "slurmd", "sbatch"):
        if shutil.which(program) is None:
            return f"{program} is not installed"
    if os.geteuid() != 0:
        return "starting SLURM needs root"
    if CONFIGURATION.exists():
        return f"{CONFIGURATION} exists, and is not ours to replace"
    return None


@contextmanager
def cluster():
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        scratch.chmod(0o755)  # munged wants its socket to be reachable
        with CONFIGURATION.open("x") as file:
            stack.callback(CONFIGURATION.unlink)
            file.write(_TEMPLATE.format(scratch=scratch, ports=_free_ports()))
        subprocess.run(["mungekey", f"--keyfile={scratch}/munge.key"], check=True)
        files = [f"--{kind}-file={scratch}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munge = ["munged", "--foreground", f"--socket={scratch}/munge.socket", *files]
        stack.enter_context(_daemon(munge, scratch))
        _wait_until((scratch / "munge.socket").exists, scratch)
        stack.enter_context(_daemon(["slurmctld", "-D"], scratch))
        stack.enter_context(_daemon(["slurmd", "-D", "-N", "localhost"], scratch))
        _wait_until(lambda: ask("sinfo", "--format=%t") == ["idle"], scratch)
        stack.callback(_cancel_jobs, scratch)
        yield


def ask(*command):
    return subprocess.run([*command, "--noheader"], capture_output=True, text=True).stdout.split()


def _free_ports():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return a.getsockname()[1], b.getsockname()[1]


@contextmanager
def _daemon(command, scratch):
    with (scratch / f"{command[0]}.log").open("w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
    try:
        yield
    finally:
        process.terminate()
        process.wait(timeout=60)


def _cancel_jobs(scratch):
    if jobs := ask("squeue", "--format=%i"):
        subprocess.run(["scancel", *jobs], check=True)
        _wait_until(lambda: not ask("squeue"), scratch)


def _wait_until(ready, scratch):
    deadline = time.monotonic() + 90
    while not ready():
        if time.monotonic() > deadline:
            raise TimeoutError("\n".join(log.read_text() for log in scratch.glob("*.log")))
        time.sleep(0.2)


if __name__ == "__main__":
    if reason := obstacle():
        sys.exit(f"Cannot start a cluster: {reason}.")
    with cluster():
        sys.exit(subprocess.run([*sys.argv[1:], *SNAKEMAKE_OPTIONS]).returncode)
