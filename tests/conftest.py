import os
from pathlib import Path

import pytest

# Tests run on every core already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

BESIDE = Path(__file__).resolve().parents[2] / "shared" / "data"
SHARED_DATA = Path(os.environ.get("NEUROADC_DATA") or BESIDE)


@pytest.fixture
def shared_data():
    """The folder of public recordings, which are not part of this repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the public recordings are not in $NEUROADC_DATA or ../shared/data")
    return SHARED_DATA
