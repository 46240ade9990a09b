"""[cluster] without a batch system: its checks, and the script that it would submit."""

import math
import re
import shlex
import socket
import ssl
from contextlib import ExitStack

import dask
import pytest

from uqflow.cli import main
from uqflow.cli.study_file import StudyFile
from uqflow.errors import InputError, UqflowWarning
from uqflow.runs.batch.cluster import BatchCluster
from uqflow.runs.batch.nodes import start_scheduler
from uqflow.runs.batch.systems import SYSTEMS

STUDY = """
[study]
budget = 4
outputs = "f"
[inputs]
a = { distribution = "uniform", lower = 1, upper = 2 }
[solver]
kind = "command"
command = "echo f = {a}"
"""


@pytest.fixture
def tmp_path(tmp_path):
    (folder := tmp_path / "my study").mkdir()
    return folder


@pytest.fixture
def cluster(tmp_path):
    def make(keys="", kind="slurm", solver="", memory='"4GB"'):
        section = f'[cluster]\nkind = "{kind}"\nworkers = 3\ninterface = "lo"\nmemory = {memory}'
        (tmp_path / "study.toml").write_text(f"{STUDY}{solver}\n{section}\n{keys}")
        return StudyFile(tmp_path / "study.toml").batch_cluster(tmp_path / "out")

    return make


@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("slurm", ["-p short", "-N 1", "-n 8", "--cpus-per-task=1", "-t 02:00:00"]),
        ("pbs", ["-q short", "-l select=1:ncpus=8:mem=4GB:mpiprocs=8", "-l walltime=02:00:00"]),
    ],
)
def test_the_script_books_cores_for_one_run_at_a_time(cluster, tmp_path, capsys, kind, directives):
    cluster('cores = 8\nqueue = "short"\nwalltime = "02:00:00"', kind)
    out = tmp_path / "out"
    assert main(["run", str(tmp_path / "study.toml"), "--out", str(out), "--job-script"]) == 0
    script = capsys.readouterr().out
    for line in [*directives, "export OMP_NUM_THREADS=8"]:
        assert f"{line}\n" in script
    for words in "dask_worker", "--nthreads 1", "--tls-key", f"-o '{out}/jobs/":
        assert words in script
    assert not out.exists()


@pytest.mark.parametrize(
    ("keys", "tasks", "each", "threads"),
    [
        ("job_cpu = 2", 4, 2, 2),
        ("job_cpu = 8", 1, 8, 8),
        ('job_extra_directives = ["--nodes=2"]', 1, 8, 8),
    ],
)
def test_the_user_may_divide_the_cores(cluster, keys, tasks, each, threads):
    script = cluster(f"cores = 8\n{keys}").job_script()
    assert f"#SBATCH -n {tasks}\n#SBATCH --cpus-per-task={each}\n" in script
    assert f"OMP_NUM_THREADS={threads}\n" in script


def test_the_prologue_has_the_last_word_and_knows_the_study_folder(cluster, tmp_path):
    prologue = 'job_script_prologue = ["#SBATCH --gres=gpu:1", "source {study_dir}/env.sh"]'
    expected = f"#SBATCH --gres=gpu:1\nexport OMP_NUM_THREADS=1\nsource '{tmp_path}'/env.sh\n"
    assert expected in cluster(prologue).job_script()


def test_paths_stay_one_word(cluster, tmp_path):
    keys = 'local_directory = "{study_dir}/scratch"\nlog_directory = "{study_dir}/logs"'
    words = shlex.split(cluster(keys).job_script(keys=tmp_path / "a b; c"))
    assert words[words.index("--local-directory") + 1] == f"{tmp_path}/scratch"
    assert words[words.index("--tls-key") + 1] == f"{tmp_path}/a b; c/key.pem"
    assert words[words.index("-o") + 1] == f"{tmp_path}/logs/%j.log"


@pytest.mark.parametrize(("memory", "size"), [('"16GiB"', "16384mb"), ('"1.5 GB"', "1431mb")])
def test_pbs_gets_memory_in_its_own_units(cluster, memory, size):
    assert f":mem={size}:" in cluster(kind="pbs", memory=memory).job_script()


@pytest.mark.parametrize(
    ("kind", "walltime", "seconds"),
    [
        ("slurm", "90", 5400),
        ("slurm", "90:30", 5460),
        ("slurm", "1:30:00", 5400),
        ("slurm", "2-1", 176400),
        ("slurm", "2-1:30", 178200),
        ("slurm", "0", math.inf),
        ("slurm", "UNLIMITED", math.inf),
        ("pbs", "90", 90),
        ("pbs", "90:30", 5430),
        ("pbs", "48:00:00", 172800),
    ],
)
def test_a_walltime_is_read_as_its_system_reads_it(kind, walltime, seconds):
    assert SYSTEMS[kind].seconds(walltime) == seconds


@pytest.mark.parametrize(
    ("kind", "answer", "expected"),
    [
        ("slurm", "Project 77 has 900 hours left\nSubmitted batch job 12", ("12", None)),
        ("slurm", "Submitted batch job 12 on cluster north", ("12", "north")),
        ("slurm", "12;north", ("12", "north")),
        ("pbs", "Charged to project 77\n12.pbs01.example", ("12", None)),
    ],
)
def test_a_sites_greeting_is_not_taken_for_a_job(kind, answer, expected):
    found = re.search(SYSTEMS[kind].accepted, answer, re.MULTILINE).groupdict()
    assert (found["id"], found.get("cluster")) == expected


def test_a_default_walltime_covers_the_time_limit(cluster):
    assert "-t 00:30:00\n" in cluster(solver="time_limit = 60").job_script()
    assert "-t 02:05:00\n" in cluster(solver="time_limit = 7200").job_script()
    differences = 'time_limit = 7200\ngradients = "finite-difference"'
    assert "-t 04:05:00\n" in cluster(solver=differences).job_script()
    with dask.config.set({"jobqueue.slurm.walltime": "1-0"}):
        assert "-t 1-0\n" in cluster(solver="time_limit = 7200").job_script()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"keys": "walltime = 01:00:00", "solver": "time_limit = 3601"}, "does not cover .* 3601"),
        ({"keys": 'walltime = "2h"'}, "walltime is '2h'"),
        ({"keys": 'wall_time = "1"'}, "did you mean 'walltime'"),
        ({"keys": 'host = "127.0.0.1"'}, "host belongs in scheduler_options"),
        ({"keys": "cores = 0"}, "cluster.cores is 0"),
        ({"keys": "job_extra_directives = 3"}, "cluster.job_extra_directives is 3"),
        ({"memory": "16"}, "memory is 16"),
        ({"memory": '"lots"'}, "memory is 'lots'"),
    ],
)
def test_what_cannot_work_is_refused_at_once(cluster, arguments, message):
    with pytest.raises(InputError, match=message):
        cluster(**arguments)


def test_the_scheduler_talks_only_to_holders_of_its_key(cluster):
    with ExitStack() as stack:
        started, keys = start_scheduler(cluster(), stack)
        assert not started.scheduler.services

        def first_bytes(context):
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
            plain = socket.create_connection(("127.0.0.1", started.scheduler.port), timeout=30)
            with context.wrap_socket(plain) as connection:
                return connection.recv(1)

        owner = ssl.create_default_context()
        owner.load_cert_chain(keys / "cert.pem", keys / "key.pem")
        assert first_bytes(owner)
        with pytest.raises(OSError, match="certificate required|reset|EOF"):
            first_bytes(ssl.create_default_context())
    assert not keys.exists()


def test_tls_may_be_turned_off_with_a_warning(cluster):
    plain = cluster("security = false")
    with ExitStack() as stack, pytest.warns(UqflowWarning, match="run code as you"):
        assert start_scheduler(plain, stack)[0].scheduler_address.startswith("tcp://127.0.0.1")
    assert "tls" not in plain.job_script().replace(str(plain.logs), "")


def test_without_a_batch_system_the_study_says_so(cluster, tmp_path, monkeypatch, capsys):
    cluster(kind="pbs")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "echo").symlink_to("/bin/echo")
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    assert main(["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 1
    assert "qsub said: No such file or directory" in capsys.readouterr().err


def test_pbs_takes_its_resource_spec_from_the_configuration_of_dask(tmp_path):
    with dask.config.set({"jobqueue.pbs.resource-spec": "nodes=1:ppn=8"}):
        script = BatchCluster("pbs", 2, {"cores": 8, "memory": "16GB"}, tmp_path).job_script()
    assert "#PBS -l nodes=1:ppn=8\n" in script
