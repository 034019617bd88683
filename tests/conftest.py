import os
from pathlib import Path

import pytest
from hypothesis import settings

# No deadline, since the first example may compile a kernel.
settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder whose `data/` holds the real default histories, which are not distributed."""
    folder = os.environ.get("FWDINT_SHARED")
    if not folder:
        pytest.skip("set FWDINT_SHARED to run the tests on real data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def reference() -> Path:
    """The folder of right answers, computed independently of fwdint."""
    return Path(__file__).parent / "reference"


@pytest.fixture
def write(tmp_path):
    def write(content, name="panel.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
