import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import softbart
from softbart import running as run_to_goal
from softbart.sampling import runner
from softbart.sampling.chain import Chain
from softbart.storage import archive, checkpoints
from tests.helpers import MODELS, fit_model, fresh_model, mixed, quick

pytestmark = pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")


@pytest.mark.parametrize("name", MODELS)
def test_extending_equals_one_longer_run(name):
    short, long = fit_model(name), fit_model(name, n_draws=80)
    short.save("model")
    for extended in (short.extend(30), softbart.load("model").extend(13).extend(17)):
        np.testing.assert_equal(extended.draws, long.draws)
        np.testing.assert_array_equal(extended.predict_draws(), long.predict_draws())
    assert short.draws["loglike"].shape == (2, 50)


@pytest.mark.parametrize(
    ("name", "n_sweeps"),
    [(name, n) for k, name in enumerate(MODELS) for n in (70, (150, 230)[k % 2])],
)
def test_checkpoint_resumes_from_any_stage(name, n_sweeps, monkeypatch):
    def run_some(problem, schedule, *_, **options):
        chains = range(schedule.n_chains)
        raise runner.Stopped(
            [runner._advance(problem, schedule, k, None, n_sweeps) for k in chains]
        )

    with monkeypatch.context() as patch, pytest.raises(softbart.FitInterrupted):
        patch.setattr(run_to_goal, "run_chains", run_some)
        fit_model(name, checkpoint="state")
    assert (
        archive.read(Path("state"), checkpoints.CHECKPOINT)[0]["traces"][1]["n_sweeps"] == n_sweeps
    )
    np.testing.assert_equal(fit_model(name, checkpoint="state").draws, fit_model(name).draws)


def start(code):
    prelude = "import softbart; df = softbart.datasets.friedman(100, 5, seed=1)\n"
    return subprocess.Popen([sys.executable, "-c", prelude + code], stdout=subprocess.PIPE)


def stored(path):
    return archive.read(Path(path), checkpoints.CHECKPOINT)[0]


def wait_for(path, process):
    deadline = time.monotonic() + 120
    while not Path(path).exists():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)


def test_ctrl_c_gives_back_the_draws_so_far():
    code = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    softbart.fit("y ~ .", df, n_burn=20, n_draws=10**5, n_chains=3, seed=1, checkpoint="running")
except KeyboardInterrupt as stopped:
    stopped.results.save("partial")
"""
    with start(code) as process:
        try:
            wait_for("running", process)
            saved = min(trace["n_sweeps"] for trace in stored("running")["traces"])
            time.sleep(0.5)  # less than the time to the next checkpoint
            process.send_signal(signal.SIGINT)
            assert process.wait(120) == 0
        finally:
            process.kill()
    # The draws are those at the interrupt, and so is the checkpoint, not those of the last save.
    reached = min(trace["n_sweeps"] for trace in stored("running")["traces"])
    assert saved < reached < 4 * 10**5
    assert softbart.load("partial").draws["sigma"].shape == (3, (reached - 20) // 4)
    partial = softbart.load("partial").extend(40)
    n_draws = partial.draws["sigma"].shape[1]
    df = softbart.datasets.friedman(100, 5, seed=1)
    whole = softbart.fit("y ~ .", df, n_burn=20, n_draws=n_draws, n_chains=3, seed=1)
    np.testing.assert_equal(partial.draws, whole.draws)


def test_killed_fit_resumes_to_the_same_draws(monkeypatch):
    call = 'softbart.fit("y ~ .", df, n_burn=30000, n_draws=100, n_chains=2, n_jobs=1, {})'
    with start(call.format('checkpoint="state"')) as process:
        try:
            wait_for("state", process)
        finally:
            process.kill()
    scope = {"softbart": softbart, "df": softbart.datasets.friedman(100, 5, seed=1)}
    saved, swept, advance = stored("state"), [], Chain.advance
    with monkeypatch.context() as patch:
        patch.setattr(
            Chain, "advance", lambda self, n, *rest: (swept.append(n), advance(self, n, *rest))
        )
        resumed = eval(call.format('checkpoint="state"'), scope)
    done = sum(trace["n_sweeps"] for trace in saved["traces"])
    assert resumed.seed == saved["schedule"]["seed"]
    assert done > 0 < sum(swept) == 2 * 30400 - done
    np.testing.assert_equal(resumed.draws, eval(call.format(f"seed={resumed.seed}"), scope).draws)


def test_checkpoint_keeps_the_lengths_that_the_call_leaves_open():
    df, short = mixed(), {"n_burn": 30, "thin": 7, "checkpoint": "state"}
    first = quick("y ~ .", df, **short)
    again = quick("y ~ .", df, **short | {"n_burn": None, "thin": None})
    np.testing.assert_equal(again.draws, first.draws)


def test_checkpoint_of_another_fit_is_refused_and_left_alone():
    df = mixed()
    quick("y ~ .", df, checkpoint="state").save("model")
    before = Path("state").read_bytes()
    for data, options, message in [
        (df.assign(y=df["y"] * 2), {}, "data"),
        (df, {"n_trees": 7}, "model settings"),
        (df, {"seed": 2}, "seed"),
        (df, {"thin": 3}, "thin"),
        (df, {"checkpoint": "model"}, "holds a softbart model"),
    ]:
        with pytest.raises(softbart.ModelFileError, match=message):
            quick("y ~ .", data, **{"checkpoint": "state"} | options)
    assert Path("state").read_bytes() == before
    with pytest.raises(FileNotFoundError, match="nowhere"):
        quick("y ~ .", df, checkpoint="nowhere/state")


def test_checkpoint_that_cannot_be_written_warns_once_and_the_fit_goes_on(monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full_disk)
    monkeypatch.setattr(runner, "SAVE_SECONDS", 0.01)
    with pytest.warns(softbart.DataWarning, match="No space left") as caught:
        res = fit_model("gaussian", checkpoint="state", n_burn=2000)
    assert len(caught) == 1
    np.testing.assert_equal(res.draws, fit_model("gaussian", n_burn=2000).draws)


def test_ctrl_c_on_a_cluster_gives_back_the_draws_so_far(monkeypatch):
    rounds = iter(range(8))

    def seven_rounds(self, function, calls):
        if next(rounds) == 7:
            raise KeyboardInterrupt
        return (function(self.data, *call) for call in calls)

    with monkeypatch.context() as patch, pytest.raises(softbart.FitInterrupted) as stopped:
        patch.setattr(runner, "uses_threads", lambda: False)
        patch.setattr(runner.Cluster, "map", seven_rounds)
        fresh_model("gaussian")
    np.testing.assert_equal(stopped.value.results.draws, fit_model("gaussian", n_draws=5).draws)
