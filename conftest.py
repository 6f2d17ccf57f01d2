"""Set-up shared by the tests and the docstrings' examples."""

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

import softbart

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(doctest_namespace, tmp_path, monkeypatch):
    doctest_namespace.update(softbart=softbart, np=np)
    monkeypatch.chdir(tmp_path)
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
