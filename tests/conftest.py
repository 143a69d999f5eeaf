import os
import random
from pathlib import Path
from types import SimpleNamespace

import pytest

# Tests run on every core already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

BESIDE = Path(__file__).resolve().parents[2] / "shared" / "data"
SHARED_DATA = Path(os.environ.get("NEUROADC_DATA") or BESIDE)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """CI compiles simulators for the papers' presets. The others' gateware is stepped in Python."""
    from neuroadc.frontends.design import paper_presets, presets

    others = [name for name in presets() if name not in paper_presets()]
    for item in items:
        preset = item.callspec.params.get("preset") if hasattr(item, "callspec") else None
        if preset in others and item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.exhaustive)


@pytest.fixture
def shared_data():
    """The folder of public recordings, which are not part of this repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the public recordings are not in $NEUROADC_DATA or ../shared/data")
    return SHARED_DATA


@pytest.fixture
def repeatable_link(monkeypatch):
    """Makes a run on a virtual board the same, byte for byte, each time and on any machine.

    The host greets with seeded numbers, and its clock stands, so each read counts as 1 ms.
    """
    rng = random.Random(0)
    monkeypatch.setattr(
        "neuroadc.boards.host.connection.random", SimpleNamespace(SystemRandom=lambda: rng)
    )
    monkeypatch.setattr(
        "neuroadc.boards.host.connection.time", SimpleNamespace(monotonic=lambda: 0.0)
    )
