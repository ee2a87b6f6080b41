"""Real worker processes: a Dask cluster on loopback, and a command that is interrupted."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest

import bayesmort as bm


@pytest.fixture(scope="module")
def data():
    return bm.simulate(regions={"Simulated town": 80, "Simulated city": 400}, weeks=20)


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster, Worker

    place = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(
            n_workers=0, processes=False, protocol="tcp", worker_class=Worker, **place
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        # Without a nanny, a worker that is killed stays dead and the other must take its work.
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "2", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=200)
            yield client
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def wait_until(condition):
    deadline = time.monotonic() + 200
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


@pytest.mark.parametrize("mode", ["bayesian", "frequentist"])
def test_a_cluster_gives_the_local_estimate(data, client, mode):
    given = {"reports": data.reports, "start": data.start, "mode": mode}
    given["overrides"] = {"sampler.draws": 250, "sampler.paired_draws": 1000}
    local = bm.estimate(data.deaths, jobs=1, **given)
    scheduler = client if mode == "bayesian" else client.scheduler.address
    remote = bm.estimate(data.deaths, scheduler=scheduler, **given)
    pd.testing.assert_frame_equal(remote.table(), local.table(), check_exact=True)
    pd.testing.assert_frame_equal(remote.totals(), local.totals(), check_exact=True)


@pytest.mark.slow
def test_a_study_gives_the_local_numbers_after_a_worker_is_killed(data, client, tmp_path):
    given = {"deaths": data.deaths, "start": data.start, "mode": "frequentist"}
    given["vary"] = {"baseline.years": [3, 4, 5], "baseline.half_window": range(10)}
    local = bm.sensitivity(jobs=1, store=False, **given)
    address, process = next(iter(client.run(os.getpid).items()))
    with ThreadPoolExecutor(1) as thread:
        study = thread.submit(bm.sensitivity, scheduler=client, store=tmp_path, **given)
        wait_until(lambda: study.done() or any(tmp_path.glob("*.json")))
        # Frozen, the worker holds on to tasks that the study cannot end without.
        os.kill(process, signal.SIGSTOP)
        wait_until(lambda: study.done() or client.processing()[address])
        assert not study.done()
        os.kill(process, signal.SIGKILL)
        remote = study.result(timeout=200)
    assert address not in client.nthreads()
    pd.testing.assert_frame_equal(remote.table(), local.table(), check_exact=True)


def test_a_scheduler_must_be_an_address_or_a_client(data):
    with pytest.raises(bm.InputError, match=r"distributed\.Client"):
        bm.estimate(data.deaths, start=data.start, scheduler=8786)


@pytest.mark.slow
def test_ctrl_c_leaves_results_whole_and_no_workers_and_the_study_resumes(data, tmp_path):
    study, out, store = tmp_path / "study.toml", tmp_path / "out", tmp_path / "store"
    data.deaths.to_csv(tmp_path / "deaths.csv", index=False)
    study.write_text(
        f'deaths = "deaths.csv"\nstart = {data.start}\nmode = "frequentist"\n'
        f"vary.seed = {list(range(400))}"
    )
    out.mkdir()
    (out / "sensitivity.csv").write_text("earlier")
    arguments = ["sensitivity", study, "--jobs", "2", "--out", out, "--store", store]
    command = psutil.Popen(
        [sys.executable, "-m", "bayesmort", *arguments],
        stderr=subprocess.PIPE,
        start_new_session=True,
        # A test run in the background would pass on its own deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_until(lambda: command.poll() is not None or len(list(store.glob("*.json"))) >= 3)
        workers = command.children(recursive=True)
        os.killpg(command.pid, signal.SIGINT)
        errors = command.communicate(timeout=200)[1]
    finally:
        if command.poll() is None:
            command.kill()

    def is_gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert command.returncode == 130
    assert b"Traceback" not in errors
    assert len(workers) >= 2
    wait_until(lambda: all(map(is_gone, workers)))
    assert {file.name: file.read_text() for file in out.iterdir()} == {"sensitivity.csv": "earlier"}
    assert all(file.suffix == ".json" for file in store.iterdir())
    assert bm.sensitivity(study, vary={"seed": range(3)}, store=store, jobs=1).reused == 3
