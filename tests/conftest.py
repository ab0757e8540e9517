import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def _own_home(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("EMSTUDIO_HOME", str(tmp_path_factory.mktemp("home")))


@pytest.fixture(autouse=True)
def _seeded():
    """A model without a `random_state` draws from NumPy's global generator."""
    np.random.seed(0)  # noqa: NPY002


@pytest.fixture(scope="session")
def public_data():
    """Finds a file of public data that cannot ship with the project, or skips the test."""
    folder = ROOT / os.environ.get("EMSTUDIO_TEST_DATA", "../shared/data")

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"{name} is not in the folder that EMSTUDIO_TEST_DATA names")
        return folder / name

    return find
