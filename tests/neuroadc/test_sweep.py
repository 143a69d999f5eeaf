import csv
import json
import multiprocessing
import socket
import sys
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from command_line import finish, started
from in_process import answer, call, refusal
from threadpoolctl import threadpool_limits

from neuroadc import NeuroadcError, load_design, measure, run, sweep, tone
from neuroadc.sweeps import journal, points, statistics
from neuroadc.sweeps.axes import make_axes
from neuroadc.sweeps.points import measure_points

NAME = "delta-delta-sigma"
SHORT = {"duration": "6ms", "frequency": "1.03kHz", "amplitude": "10mV"}
SHORT_OPTIONS = [f"--{name}={value}" for name, value in SHORT.items()]


@pytest.fixture(autouse=True)
def kept(tmp_path, monkeypatch):
    """The folder of unfinished sweeps."""
    monkeypatch.setattr(journal, "cache_root", lambda: tmp_path / "cache")
    return tmp_path / "cache" / "sweeps"


class Inline(Executor):
    """Runs each job at once, and fails after `lasts` of them."""

    def __init__(self, lasts=np.inf):
        self.lasts, self.jobs = lasts, []

    def submit(self, function, job):
        future = Future()
        if len(self.jobs) < self.lasts:
            self.jobs.append(job)
            future.set_result(function(job))
        else:
            future.set_exception(ConnectionError())
        return future


@pytest.mark.parametrize(
    ("axis", "typed", "values"),
    [
        ("amplitude", "1mV:100mV:3", (1e-3, 1e-2, 0.1)),
        ("amplitude", "1mV:5mV:3:lin", (1e-3, 3e-3, 5e-3)),
        ("amplitude", "20mVpp,0V", (0.01, 0)),
        ("amplitude", "-40dBFS:0dBFS:3", (0.96e-3, 9.6e-3, 96e-3)),
        ("offset", "-70mV:70mV:3", (-0.07, 0, 0.07)),
        ("frequency", np.array([10, 20]), (10, 20)),
        ("mismatch", "0.1%:10%:3:log", (0.001, 0.01, 0.1)),
        ("cic_order", "2:4:5", (2, 3, 4)),
        ("dem", "off, dwa", ("off", "dwa")),
        ("chopping", "false,true", (False, True)),
    ],
)
def test_values_as_typed(axis, typed, values):
    held = {"amplitude": 1, "frequency": 1, "offset": 0}
    tone, vary = (held | {axis: typed}, {}) if axis in held else (held, {axis: typed})
    found = next(a for a in make_axes(load_design(NAME), tone, vary) if a.name == axis)
    assert found.values == pytest.approx(values, abs=0)


def test_each_point_is_the_run_that_its_seed_and_settings_give():
    found = sweep(NAME, **SHORT, offset="0V,40mV", vary={"dem": ["off", "dwa"]}, dies=2, seed=7)
    order = [(p["settings"]["dem"], p["settings"]["offset"], p["seed"]) for p in found.points]
    assert order == [(d, v, s) for d in ("off", "dwa") for v in (0, 0.04) for s in (7, 8)]
    source = tone("1.03kHz", "10mV").with_offset("40mV").with_duration("6ms")
    alone = measure(run(load_design(NAME).replace(dem="off"), source, seed=8))
    assert found.points[3]["sndr_db"] == pytest.approx(alone.sndr_db, abs=1e-3)


def test_dynamic_range_of_a_converter_with_known_noise():
    design = load_design(NAME).ideal().replace(thermal_noise="1uV/rtHz")
    found = sweep(design, amplitude="1mV,3mV,10mV,70mV,130mV", duration="30ms", raw=True)
    # 100 µV rms in the 10 kHz band, and 130 mV is beyond the range.
    assert found.dynamic_range_db == pytest.approx(20 * np.log10(70e-3 / 2**0.5 / 1e-4), abs=0.7)
    assert found.curves[0]["reached_top"]
    assert [point["overloads"] > 0 for point in found.points] == [False] * 4 + [True]
    assert not statistics.dynamic_range([1, 10], [20, 40], [20, 40], [0, 0])["reached_top"]


def test_frequency_response_is_the_cics_even_outside_the_band():
    frequencies = np.array([503, 4507, 5509, 13007])
    found = sweep(load_design(NAME).ideal(), **SHORT | {"frequency": frequencies, "duration": 0.01})
    droop = 60 * np.log10(np.sinc(frequencies / 20e3))
    assert [point["gain_db"] for point in found.points] == pytest.approx(droop, abs=0.05)
    assert found.points[-1]["sndr_db"] is None
    # sinc³ is 3 dB down at 0.262 of the output rate.
    assert found.curves[0]["high_corner"] == pytest.approx(0.262 * 20e3, rel=0.02)
    assert found.curves[0]["low_corner"] is None


def test_percentiles_and_yield():
    found = sweep(NAME, **SHORT, dies=20, limits=["gain>=-0.1dB", "noise<=1mV"])
    gains = np.array([point["gain_db"] for point in found.points])
    spread = found.conditions[0]["gain_db"]
    assert spread["std"] == pytest.approx(20 * np.log10(1.0073), rel=0.4)
    assert (spread["p5"], spread["min_seed"]) == (np.percentile(gains, 5), gains.argmin())
    assert 0 < found.passed == np.count_nonzero(gains >= -0.1) < 20


@pytest.mark.parametrize(("passed", "dies"), [(0, 5), (57, 60), (100, 100)])
def test_yield_interval_ends_where_the_score_test_does(passed, dies):
    low, high = statistics.yield_interval(passed, dies)
    assert low < high
    for share in (low, high):
        deviation = np.sqrt(share * (1 - share) / dies)
        assert abs(passed / dies - share) == pytest.approx(1.96 * deviation, rel=1e-4)


def test_numbers_do_not_depend_on_workers_or_blas_threads():
    # The wide band keeps the record long enough for BLAS to split its sums.
    found, long = [], {**SHORT, "duration": "20ms", "raw": True, "band": "0:5MHz", "dies": 2}
    for workers, threads in ((1, 1), (3, 2)):
        with threadpool_limits(threads):
            found.append(sweep(NAME, **long, workers=workers))
    assert found[0].points == found[1].points


@pytest.mark.parametrize(
    ("name", "keys", "options"),
    [
        (NAME, {}, SHORT | {"amplitude": "10mV,3dBFS", "engine": "float"}),
        ("ct-delta-sigma", {"electrode.resistance": "1MOhm"}, {"amplitude": "-6dBFS,3dBFS"}),
        ("ct-delta-sigma", {"cancel": "130Hz", "channels": 3}, {"duration": "0.1s"}),
        ("pipeline", {}, {"raw": True}),
    ],
)
@pytest.mark.slow
def test_dies_in_vector_lanes_give_what_each_gives_alone(name, keys, options):
    design = load_design(name).replace(keys)
    with mock.patch.object(points, "_alone", side_effect=AssertionError("not in lanes")):
        together = sweep(design, **options, dies=5, seed=7, workers=1)
    alone = sweep(design, **options, dies=5, seed=7, executor=(executor := Inline()))
    assert {len(job) for job in executor.jobs} == {1}
    assert together.points == alone.points
    assert len({point["sndr_db"] for point in alone.points}) >= 5


def test_a_die_that_cannot_be_emulated_spoils_no_other_in_its_job():
    design = load_design("tracking-ecog").replace(comparator_offset="0.2V")
    options = {"amplitude": "-6dBFS", "dies": 8}
    found = sweep(design, **options, workers=1).points
    assert 0 < sum("the most that the emulator holds" in point["note"] for point in found) < 8
    assert found == sweep(design, **options, executor=Inline()).points


def test_resume_runs_only_what_is_left_and_never_mixes_sweeps(kept):
    whole = sweep(NAME, **SHORT, dies=5)
    with pytest.raises(ConnectionError):
        sweep(NAME, **SHORT, dies=5, executor=Inline(3))
    (file,) = kept.iterdir()
    file.write_bytes(file.read_bytes()[:-9])  # a crash in the middle of the third line

    changes = [
        {"seed": 1},
        {"raw": True},
        {"duration": "7ms"},
        {"band": "0:9kHz"},
        {"offset": 1e-3},
    ]
    for change in [*changes, {"design": load_design(NAME).replace(mismatch="2%")}]:
        with pytest.raises(ConnectionError):
            sweep(**{"design": NAME, **SHORT, **change}, dies=5, executor=(other := Inline(1)))
        assert other.jobs[0][0].seed == change.get("seed", 0)
    assert len(list(kept.iterdir())) == 7

    again = sweep(NAME, **SHORT, dies=5, executor=(rest := Inline()))
    assert (again.resumed, len(rest.jobs), again.as_dict()) == (2, 3, whole.as_dict())
    assert not file.exists()


def test_fresh_start_and_a_cache_that_cannot_be_written(kept):
    with pytest.raises(ConnectionError):
        sweep(NAME, **SHORT, dies=2, executor=Inline(1))
    assert sweep(NAME, **SHORT, dies=2, resume=False).resumed == 0
    kept.rmdir()
    kept.touch()
    assert "could not have been resumed" in sweep(NAME, **SHORT).notes[0]


def test_a_worker_with_other_code_is_refused():
    sweep(NAME, **SHORT, executor=(executor := Inline()))
    with pytest.raises(NeuroadcError, match="another version"):
        measure_points([replace(executor.jobs[0][0], code="0")])


def test_a_point_that_cannot_be_measured_says_why_and_fails_its_limit():
    found = sweep(NAME, **SHORT | {"frequency": "100Hz,1.03kHz"}, limits="10dB")
    assert [point["ok"] for point in found.points] == [False, True]
    assert "too short" in found.points[0]["note"]
    assert found.passed == 0


def test_stored_files(tmp_path):
    options = ("sweep", NAME, *SHORT_OPTIONS, "--vary", "dem=off,dwa", "--dies", 2, "--limit", 20)
    printed = answer(*options, "--out", tmp_path / "s.json")
    assert printed == json.loads((tmp_path / "s.json").read_text())
    assert (printed["format_version"], printed["yield"]) == (1, 1)
    assert "2 of 2 have SNDR ≥ 20 dB" in call(*options, "--out", tmp_path / "s.csv")[1]
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert [float(row["sndr_db"]) for row in rows] == [p["sndr_db"] for p in printed["points"]]
    assert (rows[0]["dem"], rows[0]["format_version"]) == ("off", "1")


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", ["--amplitude 0V --dies 3", "--vary dem=off,dwa --dies 2 --limit noise<=9uV", ""]
)
def test_pages_show_a_hostile_name_as_text(tmp_path, options):
    design = tmp_path / "<img src=x onerror=alert(1)>$x^$.toml"
    design.write_text(f'preset = "{NAME}"')
    files = ("--report", tmp_path / "s.html", "--plot", tmp_path / "s.png")
    assert call("sweep", design, "--duration", "6ms", *options.split(), *files)[0] == 0
    page = (tmp_path / "s.html").read_text()
    assert "<img src=x" not in page
    assert "&lt;img src=x" in page and "data:image/png" in page and "mismatch = " in page
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--amplitude 1mV:5mV", "LO:HI:COUNT"),
        ("--amplitude 1,5mV", "ambiguous"),
        ("--amplitude 1mV,1mV", "twice"),
        ("--amplitude -6", "-6dBFS"),
        ("--amplitude 1mV,10", "unit missing"),
        ("--offset -1mV:1mV:3:log", "reaches zero"),
        ("--vary mismach=1%,2%", "Did you mean 'mismatch'"),
        ("--vary dem=off:dwa:2", "no range"),
        ("--vary dem", "--vary takes"),
        ("--set mismatch=1%:2%:3", "--vary mismatch"),
        ("--dies 0", "from 1"),
        ("--dies 999999 --offset 1mV,2mV", "at most"),
        ("--limit sndr", "in quotes"),
        ("--limit thd<=80dB", "thd<=-80dB"),
        ("--workers 0", "from 1"),
        ("--engine board --workers 2", "one point at a time"),
        ("--amplitude 1mV --duration 1ms", "too short"),
        ("--out s.npz", ".json or .csv"),
        ("--report no/such/s.html", "does not exist"),
    ],
)
def test_refusals(options, words):
    assert words in refusal("sweep", NAME, *options.split())


@pytest.mark.exhaustive
def test_processes_give_the_same_numbers():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        found = sweep(NAME, **SHORT, dies=4, executor=pool)
    assert found.points == sweep(NAME, **SHORT, dies=4).points


@pytest.mark.slow
def test_dask_cluster_on_loopback_gives_the_same_numbers(tmp_path):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "local_directory": str(tmp_path)}
    options = ("sweep", NAME, *SHORT_OPTIONS, "--dies", 4)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, **loopback, **quiet
    ) as cluster:
        found = answer(*options, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 4
    assert found == answer(*options)


def test_a_scheduler_without_neuroadc_is_named(monkeypatch):
    client = mock.MagicMock(**{"run_on_scheduler.return_value": False})
    client.__exit__.return_value = False
    dask = SimpleNamespace(Client=lambda *_, **__: client, KilledWorker=LookupError)
    monkeypatch.setitem(sys.modules, "distributed", dask)
    assert "the scheduler lacks neuroadc" in refusal("sweep", NAME, "--scheduler", "mock")


@pytest.mark.slow
def test_no_scheduler_at_the_address(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("neuroadc.sweeps.cluster._CONNECTING", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert "cannot reach a Dask scheduler" in refusal("sweep", NAME, "--scheduler", address)


@pytest.mark.slow
def test_dies_on_rtl_share_one_build_and_match_the_model(monkeypatch):
    from neuroadc.sim.virtual_board import simulator

    libraries, build = [], simulator.compiled
    monkeypatch.setattr(
        simulator, "compiled", lambda text, count: libraries.append(text) or build(text, count)
    )
    options = {**SHORT, "duration": "2.2ms", "frequency": "2.9kHz", "dies": 2}
    assert sweep(NAME, engine="rtl", **options).points == sweep(NAME, **options).points
    assert len(set(libraries)) == 1


@pytest.mark.exhaustive
def test_dies_on_a_served_board_match_the_model():
    options = {**SHORT, "duration": "2.2ms", "frequency": "2.9kHz", "dies": 3}
    with started("virtual-board", NAME) as server:
        port = server.stdout.readline().strip()
        assert port, finish(server)
        found = sweep(NAME, engine="board", port=port, **options)
    assert found.points == sweep(NAME, **options).points
