"""A real Dask scheduler and two worker processes on loopback give the local result."""

import gc
import os
import pickle
import signal
import threading
import time
from functools import partial

import laspy
import numpy as np
import pytest

import scanweld
from scanweld.adjust.districts.shelf import Shelf
from scanweld.adjust.solver import elimination
from scanweld.io.survey.cloud import SurveyCloud
from scanweld.jobs.steps import workers
from scanweld.progress import SILENT
from support.adjusting import simulated

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as running:
        yield running


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    files = simulated().write(tmp_path_factory.mktemp("tiles"), suffix=".laz", tile=40)
    result = scanweld.adjust_survey(files.clouds, tmp_path_factory.mktemp("local"), trajectory=files.trajectory)
    return files, result


def outputs(result):
    return [path.read_bytes() for path in (*result.clouds, result.corrections, result.report_json)]


def test_the_cluster_does_the_work_and_agrees(cluster, local, tmp_path, monkeypatch):
    files, expected = local
    monkeypatch.chdir(files.folder)  # the workers are in another folder
    monkeypatch.setattr(SurveyCloud, "rewrite", lambda *_: pytest.fail("the client rewrote a cloud"))
    monkeypatch.setattr(
        "scanweld.adjust.patches.reduction.accumulate", lambda *_: pytest.fail("the client reduced points")
    )
    monkeypatch.setattr("scanweld.adjust.matching.search.cKDTree", lambda *_, **__: pytest.fail("the client matched"))
    for step in ("piece.dpotrf", "piece.dtrsm", "fronts._grouped"):
        monkeypatch.setattr(f"scanweld.adjust.solver.{step}", lambda *_, **__: pytest.fail("the client solved"))
    names = [path.name for path in files.clouds]
    result = scanweld.adjust_survey(names, tmp_path, trajectory="trajectory.csv", scheduler=cluster.scheduler_address)
    assert outputs(result) == outputs(expected)


def test_the_workers_eliminate_a_long_survey_in_pieces(cluster, local, tmp_path, monkeypatch):
    files, whole = local
    monkeypatch.setattr("scanweld.adjust.solver.dissection.PIECE_KNOTS", 12)
    monkeypatch.setattr("scanweld.adjust.solver.dissection._WIDEST_CUT", 0.4)
    cuts, dissect = [], elimination.dissect
    monkeypatch.setattr(elimination, "dissect", lambda *given: cuts.append(dissect(*given)) or cuts[-1])
    result = scanweld.adjust_survey(
        files.clouds, tmp_path, trajectory=files.trajectory, scheduler=cluster.scheduler_address
    )
    assert len(cuts[-1][0]) > 1
    for one, other in zip(result.clouds, whole.clouds, strict=True):
        assert np.abs(laspy.read(one).xyz - laspy.read(other).xyz).max() < 0.00101


def test_the_cluster_forgets_finished_tasks_without_a_garbage_collection(cluster):
    gc.disable()
    try:
        with workers.open_workers(cluster.scheduler_address) as pool:
            futures = [pool.cluster.submit(abs, -number) for number in range(20)]
            assert [future.result() for future in futures] == list(range(20))
            deadline = time.monotonic() + 30
            while cluster.scheduler.tasks and time.monotonic() < deadline:
                time.sleep(0.05)
            assert not cluster.scheduler.tasks
    finally:
        gc.enable()


def test_what_all_tasks_need_does_not_pass_the_scheduler(cluster, tmp_path, monkeypatch):
    table, sent = np.arange(1e6), []
    with workers.open_workers(cluster.scheduler_address) as pool:
        submit = pool.cluster.submit
        monkeypatch.setattr(pool.cluster, "submit", lambda *call: sent.append(pickle.dumps(call)) or submit(*call))
        assert list(Shelf(tmp_path, pool.cluster).map(partial(np.take, table), [3, 5, 8], SILENT)) == [3, 5, 8]
    assert sum(map(len, sent)) < table.nbytes / 100


@pytest.mark.parametrize(("part", "cause"), [("workers", "lost its last worker"), ("scheduler", "stopped answering")])
def test_a_lost_cluster_ends_the_job_with_a_message(monkeypatch, part, cause):
    monkeypatch.setattr(workers, "_PATIENCE", 1.5)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50, "processes": False}
    monkeypatch.setitem(dask.config.config["distributed"]["comm"]["timeouts"], "connect", "1s")  # of its own closing
    with distributed.LocalCluster(n_workers=1, protocol="tcp", **options) as lost:
        with pytest.raises(scanweld.ScanweldError, match=cause), workers.open_workers(lost.scheduler_address) as pool:
            lost.sync(lost.workers[0].close)
            waiting = pool.cluster.submit(abs, -1)
            if part == "scheduler":
                lost.sync(lost.scheduler.close)
            waiting.result(timeout=60)
        lost.workers.clear()


def test_a_worker_may_die_while_it_writes(cluster, local, tmp_path):
    files, expected = local
    victim, killed, finished = next(iter(cluster.workers.values())).pid, threading.Event(), threading.Event()

    def kill_at_the_first_partial_cloud():
        while not finished.is_set():
            if any((tmp_path / ".scanweld-resume").glob("partial-*.laz")):
                os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
                return killed.set()
            time.sleep(0.001)

    threading.Thread(target=kill_at_the_first_partial_cloud, daemon=True).start()
    try:
        result = scanweld.adjust_survey(
            files.clouds, tmp_path, trajectory=files.trajectory, scheduler=cluster.scheduler_address
        )
    finally:
        finished.set()
    assert killed.is_set()
    assert outputs(result) == outputs(expected)
    assert not list(tmp_path.glob(".scanweld*"))
