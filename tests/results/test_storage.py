import copy
import functools
import json
import os
import pickle
import subprocess
import sys
import zipfile
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import softbart
from softbart import ModelFileError
from softbart.storage import archive, models
from tests.helpers import MODELS, SHORT, fit_model, fresh_model, mixed, quick

KEPT = Path(__file__).parent / "format_1"
pytestmark = pytest.mark.filterwarnings("ignore::softbart.ConvergenceWarning")


@pytest.mark.long
def test_new_process_predicts_the_same_for_every_model():
    results = {name: fresh_model(name) for name in MODELS}  # with nothing yet computed for saving
    for name, res in results.items():
        res.save(name)
        res.save(name + "-bare", remove_data=True)
    mixed().to_pickle("new")
    code = """
import sys, softbart, pandas as pd
for name in sys.argv[1:]:
    res = softbart.load(name)
    table = res.get_prediction(pd.read_pickle("new")).summary_frame()
    pd.to_pickle((table, str(res.summary()), res.draws), name + ".out")
"""
    files = [name + ending for name in MODELS for ending in ("", "-bare")]
    subprocess.run([sys.executable, "-c", code, *files], check=True)
    for file in files:
        res, (table, summary, draws) = (
            results[file.removesuffix("-bare")],
            pd.read_pickle(file + ".out"),
        )
        pd.testing.assert_frame_equal(
            table, res.get_prediction(mixed()).summary_frame(), check_exact=True
        )
        assert summary == str(res.summary())
        np.testing.assert_equal(draws, res.draws)


def arrays_in(path):
    with zipfile.ZipFile(path) as file:
        names = [name for name in file.namelist() if name != "softbart.json"]
        return [np.load(file.open(name), allow_pickle=False) for name in names]


def test_removed_data_is_not_in_the_file():
    df = mixed().set_axis([f"patient {i}" for i in range(120)])
    quick("y ~ .", df).save("model", remove_data=True)
    content = Path("model").read_bytes()
    assert b"patient" not in content
    # Of arrays with a value for each row, only sorted ones remain: the predictors' distinct values.
    for array in arrays_in("model"):
        assert array.size not in (120, 128) or (np.diff(array) > 0).all()
    assert not any(value.tobytes() in content for value in df["y"].to_numpy())
    res = softbart.load("model")
    assert len(res.partial_dependence("a", data=df).frame) == 50
    for use in (lambda: res.resid, lambda: res.extend(1), res.loo, res.predict):
        with pytest.raises(ValueError, match="remove_data"):
            use()


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"r{i}" for i in range(120)], name="id"),
        pd.date_range("2020-01-01", periods=120, tz="America/New_York"),
        pd.period_range("2020-01", periods=120, freq="M"),
        pd.MultiIndex.from_product([list("abc"), range(40)], names=["site", None]),
    ],
)
def test_index_comes_back(index):
    quick("y ~ .", mixed().set_axis(index)).save("model")
    found = softbart.load("model").resid.index
    assert found.equals(index)
    assert found.names == index.names


def test_pickle_joblib_and_deepcopy_keep_everything():
    res = fit_model("everything")
    res.summary()
    joblib.dump(res, "dump")
    for clone in (
        pickle.loads(pickle.dumps(res)),
        joblib.load("dump"),
        joblib.load("dump", "r"),
        copy.deepcopy(res),
    ):
        np.testing.assert_array_equal(
            clone.extend(5).predict_draws(), res.extend(5).predict_draws()
        )


def test_own_function_is_handed_to_load():
    def bend(x):
        return np.abs(x - 0.5)

    res = softbart.fit("y ~ bend(a) + b", mixed(), **SHORT)
    res.save("model")
    with pytest.raises(ModelFileError, match=r"functions=\{'bend'"):
        softbart.load("model")
    assert softbart.load("model", {"bend": bend}).predict(mixed()).equals(res.predict(mixed()))


def test_failed_save_leaves_the_old_file(monkeypatch):
    res = fit_model("gaussian")
    res.save("model")
    before = Path("model").read_bytes()

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        res.extend(5).save("model")
    assert os.listdir() == ["model"]
    assert Path("model").read_bytes() == before


def test_newer_format_is_refused(monkeypatch):
    res = fit_model("gaussian")
    with monkeypatch.context() as patch:
        patch.setattr(archive, "FORMAT_VERSION", archive.FORMAT_VERSION + 1)
        res.save("model")
    with pytest.raises(ModelFileError, match="Upgrade softbart"):
        softbart.load("model")


@pytest.mark.parametrize("name", ["gaussian", "probit"])
def test_format_1_still_opens_whole(name):
    res = softbart.load(KEPT / f"{name}.softbart")
    expected = pd.read_csv(KEPT / f"{name}.csv", parse_dates=["t"])
    table = res.get_prediction(expected).summary_frame()
    np.testing.assert_allclose(table, expected[table.columns], atol=1e-4)
    np.testing.assert_allclose(res.fittedvalues, expected["mean"], atol=1e-4)
    assert res.extend(2).draws["loglike"].shape == (2, 12)
    assert "(average effect)" in str(res.summary())


def assert_as_released(res, name):
    rows = pd.read_csv(KEPT / "rows.csv")
    table, draws = (pd.read_csv(KEPT / f"{name}{ending}.csv") for ending in ("", ".draws"))
    np.testing.assert_allclose(res.get_prediction(rows).summary_frame(), table, atol=1e-4)
    assert list(res.draws) == list(draws)
    for key, values in res.draws.items():
        np.testing.assert_allclose(values.ravel(), draws[key], rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(
    "name", ["weights", "offset", "hard", "groups", "transformed", "bare", "bare_probit"]
)
def test_each_kind_of_format_1_model_predicts_summarises_and_extends(name):
    softbart.load(KEPT / f"{name}.softbart").save("again")
    for res in (softbart.load(KEPT / f"{name}.softbart"), softbart.load("again")):
        assert_as_released(res, name)
        assert "P(included)" in str(res.summary())
        if not name.startswith("bare"):
            longer = res.extend(5).predict_draws()
            assert longer.shape == (2, 15, 24)
            np.testing.assert_array_equal(longer[:, :10], res.predict_draws())


@pytest.mark.parametrize(
    ("name", "formula"), [("checkpoint", "y ~ ."), ("checkpoint_probit", "I(y > 2) ~ .")]
)
def test_format_1_checkpoint_resumes(name, formula):
    Path("state").write_bytes((KEPT / f"{name}.softbart").read_bytes())
    options = {"n_trees": 4, "n_chains": 2, "n_burn": 40, "n_draws": 10, "thin": 2, "linear": "z"}
    rows = pd.read_csv(KEPT / "rows.csv")
    with pytest.raises(ModelFileError, match="different data"):
        softbart.fit(formula, rows[1:], checkpoint="state", **options)
    res = softbart.fit(formula, rows, checkpoint="state", **options)
    # The file holds six draws of each chain. Later ones depend on the kind of CPU.
    expected = pd.read_csv(KEPT / f"{name}.draws.csv")["z"].to_numpy().reshape(2, 10)
    np.testing.assert_allclose(res.draws["z"][:, :6], expected[:, :6], rtol=1e-5)
    assert (res.seed, res.draws["z"].shape) == (3, (2, 10))


def test_file_holds_only_standard_json_and_plain_arrays():
    df = (
        mixed()
        .assign(t=pd.date_range("2020", periods=120, tz="UTC"))
        .set_axis([f"r{i}" for i in range(120)])
    )
    quick("y ~ t + g + cut(a, c(-Inf, 0.5, Inf)) + ifelse(b > 9, NA, b)", df).save("model")
    assert {array.dtype.kind for array in arrays_in("model")} == set("fiuM")
    constants = []
    json.loads(zipfile.ZipFile("model").read("softbart.json"), parse_constant=constants.append)
    assert constants == []
    assert softbart.load("model").prior.omega == np.inf


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_saving_over_a_file_keeps_its_permissions():
    res = fit_model("gaussian")
    res.save("model")
    Path("model").chmod(0o640)
    res.save("model")
    assert Path("model").stat().st_mode & 0o777 == 0o640


def test_format_1_formula_keeps_the_meaning_that_it_was_fitted_with():
    res, rows = softbart.load(KEPT / "operators.softbart"), pd.read_csv(KEPT / "operators.csv")
    res.save("again")
    for each in (res, softbart.load("again")):
        np.testing.assert_allclose(each.predict(rows), rows["mean"], atol=1e-4)


NAMES = st.text(min_size=1, max_size=6) | st.sampled_from(
    ["$array", "$float", "sigma", "loglike", "row"]
)
VALUES = st.sampled_from(
    [
        st.floats(-1e30, 1e30) | st.just(np.nan),
        st.integers(-(2**62), 2**62),
        st.booleans(),
        st.sampled_from(["é", "a b", "$array", None]),
        st.dates(),
        st.timedeltas(timedelta(-9999), timedelta(9999)),
    ]
)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=40)
@given(
    st.dictionaries(
        NAMES, VALUES.flatmap(lambda v: st.lists(v, min_size=8, max_size=8)), max_size=4
    )
)
def test_any_table_comes_back_from_a_file(columns):
    df = pd.DataFrame(columns | {"the line": range(8), "the response": np.sqrt(range(8))})
    res = quick("`the response` ~ .", df, n_trees=3, n_burn=10, n_draws=8)
    res.save("model")
    loaded = softbart.load("model")
    pd.testing.assert_series_equal(loaded.predict(df), res.predict(df))
    assert str(loaded.summary()) == str(res.summary())
    np.testing.assert_equal(loaded.extend(2).draws, res.extend(2).draws)


@settings(max_examples=300)
@given(place=st.floats(0, 1, exclude_max=True), flip=st.integers(0, 255))
def test_any_truncation_or_changed_byte_is_refused(place, flip):
    data = bytearray((KEPT / "gaussian.softbart").read_bytes())
    at = int(place * len(data))
    data[at] ^= flip
    Path("model").write_bytes(data if flip else data[:at])
    with pytest.raises(ModelFileError):
        softbart.load("model")


def places(item, path=()):
    if path:
        yield path
    if isinstance(item, dict | list):
        for key in item if isinstance(item, dict) else range(len(item)):
            yield from places(item[key], (*path, key))


ORIGINAL = functools.cache(lambda: archive.read(KEPT / "gaussian.softbart", models.MODEL)[0])
JUNK = [
    None,
    -1,
    0,
    10**12,
    1.5,
    np.nan,
    True,
    "",
    "open('made', 'w')",
    "I(a.__class__)",
    [],
    {},
    [1],
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.long
def test_forged_file_with_a_valid_checksum_never_crashes_or_runs_code():
    for seed in range(1200):
        use_forged_file(seed)


def use_forged_file(seed):
    rng = np.random.default_rng(seed)
    content = copy.deepcopy(ORIGINAL())
    everywhere = list(places(content))
    *path, last = everywhere[rng.integers(len(everywhere))]
    holder = functools.reduce(lambda item, key: item[key], path, content)
    old = holder[last]
    if isinstance(old, np.ndarray) and old.size and rng.random() < 0.8:
        spoiled = old.copy()
        spoiled.flat[rng.integers(old.size)] = np.array(rng.choice([-7, -1, 0, 3, 1e9])).astype(
            old.dtype
        )
        holder[last] = [spoiled, spoiled, old[:-1], old.astype(np.int8), old[None]][rng.integers(5)]
    else:
        holder[last] = JUNK[rng.integers(len(JUNK))]
    Path("model").write_bytes(archive.pack(models.MODEL, content, 1))
    try:
        res = softbart.load("model")
    except ModelFileError:
        res = None
    try:
        if res is not None:
            assert len(res.predict()) == res.nobs
            res.summary()
            res.extend(1, n_jobs=1)
    except ValueError:
        pass
    assert not Path("made").exists()


def test_bytes_are_the_same_on_windows(monkeypatch):
    content = {"values": np.arange(3)}
    here = archive.pack("model", content)
    monkeypatch.setattr(zipfile, "sys", SimpleNamespace(platform="win32"))
    assert archive.pack("model", content) == here


def test_file_that_is_open_elsewhere_is_waited_for_or_left_whole(monkeypatch):
    refusals, replace = [], os.replace

    def as_on_windows(source, to):
        if refusals:
            raise refusals.pop()
        replace(source, to)

    monkeypatch.setattr(os, "replace", as_on_windows)
    refusals += [PermissionError()] * 2
    archive.write(Path("file"), "model", "first")
    refusals += [PermissionError()] * 99
    with pytest.raises(PermissionError, match=r"file' cannot be replaced.*open in a program"):
        archive.write(Path("file"), "model", "second")
    assert archive.read(Path("file"), "model")[0] == "first"
    assert os.listdir() == ["file"]
