"""Studies on a real Slurm. They mostly wait, so all of them start at once."""

import json
import os
import shutil
import signal
import stat
import subprocess
import sys
from contextlib import ExitStack

import pandas as pd
import psutil
import pytest
from support import ROOT, wait_for

PROGRAMS = ("sbatch", "slurmctld", "slurmd", "munged", "mpirun")
HAS_SLURM = all(shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") for name in PROGRAMS)
pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif(not (HAS_SLURM or os.environ.get("CI")), reason="Slurm is not installed"),
]

STUDY = """
[study]
budget = {budget}
outputs = "f"
{study}
[inputs]
a = {{ distribution = "uniform", lower = 1, upper = 2 }}
[surrogate]
method = "kriging"
[solver]
kind = "command"
command = ["sh", "{{study_dir}}/simulator.sh", "{{a}}", "{{study_dir}}"]
[cluster]
kind = "slurm"
interface = "lo"
memory = "1GB"
workers = {workers}
{cluster}
"""
SIMULATOR = """
echo "$1 $SLURM_JOB_ID" >> "$2/starts"
start=$(wc -l < "$2/starts")
{code}
echo "f = $1"
"""
# Without -n, mpirun starts a rank for each slot that Slurm has given it.
COUNT_CORES = """[ $start != 1 ] || {
    mpirun --allow-run-as-root --mca oob_tcp_if_include lo printenv OMP_NUM_THREADS > "$2/ranks"
}"""
CASES = {
    # Like many a solver, it ends well on SIGTERM, with the value that it has reached.
    "too long": {"cluster": 'walltime = "1"', "code": "trap : TERM; sleep 300 & wait"},
    "whole": {
        "study": "asynchronous = true",
        "budget": 10,
        "workers": 2,
        "cluster": "cores = 3",
        "code": COUNT_CORES,
    },
    "refused": {"cluster": 'queue = "nowhere"'},
    "never starts": {"cluster": 'queue = "short"\nwalltime = "01:00:00"'},
    "dies": {"cluster": 'job_script_prologue = "source {study_dir}/modules.sh || exit 1"'},
    "cancelled once": {"code": "[ $start != 3 ] || { scancel $SLURM_JOB_ID; sleep 300; }"},
    "always cancelled": {"code": "scancel $SLURM_JOB_ID; sleep 300"},
    "crash": {"code": "case $start in 3|4) kill -KILL $PPID;; esac"},
    "stopped": {"code": "sleep 300"},
    "dry": {"flags": ["--dry-run"]},
}


class Case:
    """`uqflow run` in the background, with a space and a % in the name of its output folder."""

    def __init__(self, folder, environment, code="", flags=(), **keys):
        self.folder, self.out, self.environment = folder, folder / "my 90%j", environment
        defaults = {"budget": 5, "workers": 1, "study": 'design = "fixed"', "cluster": ""}
        (folder / "study.toml").write_text(STUDY.format(**defaults | keys))
        (folder / "simulator.sh").write_text(SIMULATOR.format(code=code))
        with (folder / "said").open("w") as said:
            command = [sys.executable, "-m", "uqflow", "run", "study.toml", "--out", self.out]
            self.process = subprocess.Popen(
                [*command, *flags], cwd=folder, env=environment, stdout=said, stderr=said
            )

    def ends_with(self, code):
        """What it said. By then it has given back its jobs, and no worker or key is left."""
        self.process.wait(170)
        said = (self.folder / "said").read_text()
        assert self.process.returncode == code, said
        assert "Traceback" not in said, said
        wait_for(lambda: str(self.folder) not in self.slurm("squeue", "--format=%Z"))
        wait_for(lambda: not self.has_workers, 20)
        assert not list(self.out.rglob("*.pem"))
        return said

    @property
    def has_workers(self):
        commands = (each.info["cmdline"] or () for each in psutil.process_iter(["cmdline"]))
        return any(str(self.out) in word for command in commands for word in command)

    def slurm(self, *words):
        return subprocess.check_output(words, env=self.environment, text=True).splitlines()

    @property
    def starts(self):
        """The point and the job of each start of the simulator."""
        path = self.folder / "starts"
        return [line.split() for line in path.read_text().splitlines()] if path.exists() else []

    @property
    def summary(self):
        return json.loads((self.out / "summary.json").read_text())


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        slurm = stack.enter_context(subprocess.Popen([ROOT / ".ci" / "slurm"], **pipes))
        settings = slurm.stdout.readline().strip()
        assert settings, "Slurm did not start"
        environment, started = os.environ | {"SLURM_CONF": settings, "OMP_NUM_THREADS": "1"}, {}
        for name, keys in CASES.items():
            case = started[name] = Case(tmp_path_factory.mktemp("study"), environment, **keys)
            stack.enter_context(case.process)
            stack.callback(case.process.kill)
            if name == "too long":  # its minute begins before the others take the machine
                wait_for(lambda case=case: case.starts or case.process.poll() is not None)
        yield started


def test_a_study_runs_with_cores_for_mpi_and_for_threads(cases):
    case = cases["whole"]
    case.ends_with(0)
    samples = pd.read_csv(case.out / "samples.csv")
    assert list(samples["f"]) == pytest.approx(list(samples["a"]))
    assert len(case.starts) == len(samples) == case.summary["solves"] == 10
    assert (case.folder / "ranks").read_text().split() == ["3", "3", "3"]
    assert {job for _, job in case.starts} <= {log.stem for log in (case.out / "jobs").iterdir()}
    assert not list(case.folder.glob("slurm-*"))


@pytest.mark.parametrize(
    ("name", "quote"),
    [
        ("refused", "sbatch: error: invalid partition specified: nowhere"),
        ("never starts", "PENDING (PartitionTimeLimit)"),
        ("dies", "modules.sh: No such file or directory"),
    ],
)
def test_a_job_that_gives_no_worker_stops_the_study_in_slurms_words(cases, name, quote):
    assert quote in cases[name].ends_with(1)


def test_a_dry_run_goes_through_a_job(cases):
    case = cases["dry"]
    assert "Nothing was stored" in case.ends_with(0)
    ((_, job),) = case.starts
    assert (case.out / "jobs" / f"{job}.log").exists()


def test_a_lost_job_costs_nothing_and_repeats_only_the_run_that_it_had(cases):
    case = cases["cancelled once"]
    case.ends_with(0)
    points = [point for point, _ in case.starts]
    assert [points.count(point) for point in points] == [1, 1, 2, 2, 1, 1]
    assert (case.summary["solves"], case.summary["failed"]) == (5, 0)


def test_a_run_that_loses_two_jobs_stops_the_study(cases):
    case = cases["always cancelled"]
    said = case.ends_with(1)
    assert "lost its job twice" in said
    assert f"squeue said of job {case.starts[1][1]}: CANCELLED" in said
    assert len(case.starts) == 2


def test_a_point_that_kills_its_worker_twice_fails_alone(cases):
    case = cases["crash"]
    case.ends_with(0)
    assert (len(case.starts), case.summary["solves"], case.summary["failed"]) == (6, 5, 1)


def test_only_tls_ports_are_open_and_sigterm_leaves_nothing_behind(cases):
    case = cases["stopped"]
    wait_for(lambda: case.starts)
    listed = case.slurm("scontrol", "listpids", case.starts[0][1])[1:]
    job = [psutil.Process(int(line.split()[0])) for line in listed]
    for processes in [psutil.Process(case.process.pid)], job:
        sockets = [each for process in processes for each in process.net_connections()]
        assert [each.status for each in sockets].count(psutil.CONN_LISTEN) == 1
    log = (case.out / "jobs" / f"{case.starts[0][1]}.log").read_text()
    assert "tls://" in log
    assert "tcp://" not in log
    (key,) = case.out.rglob("key.pem")
    assert [stat.S_IMODE(path.stat().st_mode) for path in (key, key.parent)] == [0o600, 0o700]

    (simulator,) = (process for process in job if process.name() == "sleep")
    case.process.send_signal(signal.SIGTERM)
    case.ends_with(130)
    wait_for(lambda: not simulator.is_running() or simulator.status() == psutil.STATUS_ZOMBIE)


def test_a_run_that_outlasts_a_whole_walltime_stops_the_study(cases):
    case = cases["too long"]
    said = case.ends_with(1)
    assert "outlasted the walltime" in said
    assert "DUE TO TIME LIMIT" in said
    assert len(case.starts) == 1
