"""A sweep on workers that share neither a network stack nor a folder with the caller."""

import json
import shutil
import subprocess
import sys
import uuid
from contextlib import ExitStack

import psutil
import pytest

from ooc_ilu import em

SCHEDULER = "tcp://10.77.0.1:8786"
# The worker sees an empty folder in place of the caller's.
HIDING = 'mount -t tmpfs none "$0" && exec "$@"'
WAIT_FOR_BOTH = f"import distributed; distributed.Client('{SCHEDULER}', timeout=90).wait_for_workers(2, timeout=90)"


def ip(words):
    subprocess.run(["ip", *words.split()], check=True, capture_output=True)


@pytest.fixture
def hosts():
    """Three network namespaces, joined by a bridge in the first."""
    if not shutil.which("ip"):
        pytest.skip("needs iproute2")
    head, *others = names = [f"ooc-{uuid.uuid4().hex[:8]}" for _ in range(3)]
    with ExitStack() as stack:
        try:
            for name in names:
                ip(f"netns add {name}")
                stack.callback(ip, f"netns delete {name}")
                ip(f"-n {name} link set lo up")
            ip(f"-n {head} link add net type bridge")
        except subprocess.CalledProcessError:
            pytest.skip("needs the right to make network namespaces")
        for number, name in enumerate(others):
            ip(f"-n {head} link add port{number} type veth peer name net netns {name}")
            ip(f"-n {head} link set port{number} master net up")
        for number, name in enumerate(names, 1):
            ip(f"-n {name} address add 10.77.0.{number}/24 dev net")
            ip(f"-n {name} link set net up")
        yield [["ip", "netns", "exec", name] for name in names]


def stop(process):
    for child in psutil.Process(process.pid).children(recursive=True):
        child.kill()
    process.kill()
    process.wait()


def test_a_sweep_needs_no_shared_folder(hosts, tmp_path, monkeypatch, command_line):
    head, *workers = hosts
    own = tmp_path / "caller"
    own.mkdir()
    em.write_mesh(own / "strip.obj", em.plate(0.47, 0.04, 24))
    line = "antenna strip.obj --frequency 270MHz:330MHz:10MHz --port 0,0,0,1,0,0 --json"
    dask = [sys.executable, "-m", "dask"]
    local = ["--interface", "net", "--no-dashboard"]
    with ExitStack() as stack:
        stack.callback(stop, subprocess.Popen([*head, *dask, "scheduler", *local]))
        for host in workers:
            worker = [*dask, "worker", SCHEDULER, *local, "--nthreads=1", "--no-nanny", f"--local-directory={tmp_path}"]
            stack.callback(stop, subprocess.Popen([*host, "sh", "-c", HIDING, own, *worker]))
        subprocess.run([*head, sys.executable, "-c", WAIT_FOR_BOTH], check=True, timeout=200)
        words = [*line.split(), "--store", "there", "--scheduler", SCHEDULER]
        there = subprocess.check_output([*head, sys.executable, "-m", "ooc_ilu", *words], cwd=own, timeout=200)
    monkeypatch.chdir(own)
    here = command_line(line)[1]
    assert json.loads(there)["x1_ohm"] == pytest.approx(json.loads(here)["x1_ohm"], abs=1e-3)
