"""A one-node SLURM for the tests, with its own state, key and munge socket.

It lives in a network namespace that has only the loopback interface. That keeps its ports apart
from those of a real SLURM, and unreachable, although srun listens on every address it finds.
"""

import os
import re
import secrets
import shutil
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from support import needs, program

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "srun", "unshare", "nsenter", "ip")
ENDED = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT")

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={home}/munge.socket,cred_expire=5
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
TmpFS={home}
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=10
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=64000
PartitionName=test Nodes=localhost Default=YES State=UP
"""

# With 127.0.0.1 alone, getaddrinfo concludes that there is no IPv4.
NETWORK = "ip link set lo up && ip address add 127.0.0.2/8 dev lo && hostname localhost"


def wait_for(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            pytest.fail(f"waited {seconds} s for {what}")
        time.sleep(0.2)


class Slurm:
    def __init__(self, home, namespace_pid):
        self.enter = ["nsenter", f"--target={namespace_pid}", "--net", "--uts"]
        foreign = ("SLURM", "SBATCH", "SRUN")
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith(foreign)}
        self.environment["SLURM_CONF"] = str(home / "slurm.conf")
        self.environment["OMPI_MCA_oob_tcp_if_include"] = "lo"

    def run(self, *words, cwd=None, **variables):
        words = [*self.enter, *map(str, words)]
        options = {"cwd": cwd, "env": self.environment | variables, "timeout": 30}
        done = subprocess.run(words, capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def field(self, job, name):
        """A field of `scontrol show job`, for each task of the job."""
        return re.findall(rf"\b{name}=(\S+)", self.run("scontrol", "show", "job", job))

    def exit_statuses(self, job):
        wait_for(lambda: all(s in ENDED for s in self.field(job, "JobState")), f"job {job} to end")
        return [int(code.partition(":")[0]) for code in self.field(job, "ExitCode")]


@contextmanager
def private_slurm():
    for name in PROGRAMS:
        program(name)
    isolated = ["unshare", "--net", "--uts"]
    allowed = subprocess.run([*isolated, "true"], capture_output=True).returncode == 0
    needs(allowed, "the right to make a network namespace, which root has")
    with ExitStack() as stack:
        home = Path(tempfile.mkdtemp(prefix="slurm-"))
        stack.callback(shutil.rmtree, home)
        home.chmod(0o755)
        (home / "slurm.conf").write_text(CONFIGURATION.format(home=home))
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(secrets.token_bytes(128))

        def start(name, *words, env):
            log = stack.enter_context(open(home / f"{name}.log", "w"))
            daemon = subprocess.Popen(words, stdout=log, stderr=log, env=env, cwd=home)
            stack.callback(daemon.wait, 30)
            stack.callback(daemon.terminate)
            return daemon

        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munged = ["munged", "--foreground", f"--socket={home}/munge.socket", *files]
        in_network = [*isolated, "sh", "-c", f'{NETWORK} && exec "$@"', "sh"]
        slurm = Slurm(home, start("munged", *in_network, *munged, env=dict(os.environ)).pid)
        wait_for((home / "munge.socket").exists, "munged", 10)
        for name in ("slurmctld", "slurmd"):
            start(name, *slurm.enter, name, "-D", env=slurm.environment)
        wait_for(lambda: slurm.run("sinfo", "--noheader", "--format=%t") == "idle", "the node", 30)
        try:
            yield slurm
        finally:
            slurm.run("scancel", "--partition=test")
            wait_for(lambda: not slurm.run("squeue", "--noheader"), "the jobs to end", 30)
