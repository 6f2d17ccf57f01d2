"""On a real Dask cluster of processes, on loopback."""

import os
import signal
import threading
import time

import joblib
import numpy as np
import pandas as pd
import pytest

import softbart
from tests.helpers import MODELS, SHORT, fit_model, fresh_model, mixed, quick

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")


@pytest.fixture
def client(request):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=getattr(request, "param", 2), **options) as cluster,
        cluster.get_client() as client,
    ):
        yield client


def test_cluster_gives_the_local_results_and_gets_the_data_once(client):
    client.amm.stop()  # or Dask may evict an idle worker's copy, and have to fetch it again
    df, options = mixed(), SHORT | {"n_chains": 6}
    local, local_table = (
        quick("y ~ .", df, **options),
        softbart.tune("y ~ .", df, [5, 10], **SHORT).table,
    )
    with joblib.parallel_config(backend="dask"):
        with distributed.get_task_stream(client) as stream:
            remote = quick("y ~ .", df, checkpoint="state", **options)
        pd.testing.assert_frame_equal(
            softbart.tune("y ~ .", df, [5, 10], **SHORT).table, local_table
        )
    np.testing.assert_array_equal(remote.predict_draws(), local.predict_draws())
    keys = [task["key"] for task in stream.data]
    assert sum(key.startswith("loads") for key in keys) == 1
    assert sum("_advance" in key for key in keys) >= 6
    logs = client.run(
        lambda dask_worker: [list(e["keys"]) for e in dask_worker.transfer_incoming_log]
    )
    for log in logs.values():
        received = [key for transfer in log for key in transfer]
        assert len(received) == len(set(received))

    import dask.dataframe as dd

    parts = dd.from_pandas(df, npartitions=3).map_partitions(local.predict, meta=(None, float))
    pd.testing.assert_series_equal(parts.compute(), local.predict(df))


@pytest.mark.long
def test_every_model_gives_the_local_draws(client):
    for name in MODELS:
        with joblib.parallel_config(backend="dask"):
            remote = fresh_model(name)
        np.testing.assert_equal(remote.draws, fit_model(name).draws, name)


@pytest.mark.parametrize("client", [1], indirect=True)
def test_cluster_of_one_thread_gives_the_local_draws(client):
    with joblib.parallel_config(backend="dask"):
        remote = fresh_model("gaussian")
    np.testing.assert_equal(remote.draws, fit_model("gaussian").draws)


def test_fit_survives_a_killed_worker(client):
    pids, killed = client.run(os.getpid), []

    def kill_the_worker_that_holds_the_data():
        deadline = time.monotonic() + 60
        while not killed and time.monotonic() < deadline:
            running = client.processing()
            for worker, keys in client.has_what().items():
                if keys and any("_advance" in key for key in running.get(worker, ())):
                    os.kill(pids[worker], signal.SIGKILL)
                    killed.append(worker)
                    break

    options = {"n_chains": 4, "n_burn": 8000}
    killer = threading.Thread(target=kill_the_worker_that_holds_the_data)
    killer.start()
    with joblib.parallel_config(backend="dask"):
        remote = quick("y ~ .", mixed(), **options)
    killer.join()
    assert killed
    np.testing.assert_equal(remote.draws, quick("y ~ .", mixed(), **options).draws)
