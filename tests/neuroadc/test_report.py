import base64
import subprocess
import sys
import tracemalloc
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from synthetic_runs import make_result

from neuroadc import report
from neuroadc.base.errors import InputError
from neuroadc.report import RunRecorder, waveforms, write_run_plot, write_run_report
from neuroadc.result import OVERLOAD, Block

HOSTILE = '"><script>alert(1)</script><img src=x> $\\frac{$ &amp;'
PNG = b"\x89PNG"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text.append(data)


def record(result, source=None, size=10**9, ratio=1):
    """`source` is at `ratio` times the result's rate."""
    recorder = RunRecorder(result.info)
    for start in range(0, len(result.codes), size):
        if source is not None:
            recorder.add_input(source[start * ratio : (start + size) * ratio], ratio * result.rate)
        part = slice(start, start + size)
        recorder.add_output(Block(result.codes[part], result.flags[part]))
    return recorder


def tone(length, peak=0.01):
    return peak * np.sin(2 * np.pi * 1003 * np.arange(length) / 20e3)


def drawn(draw, *arguments):
    canvas = Figure((9.6, 4))
    draw(canvas, *arguments)
    return canvas.axes


def test_page_is_self_contained_and_shows_hostile_names_as_text(tmp_path):
    volts = tone(4000) + np.random.default_rng(0).normal(0, 7.07e-6, 4000)
    both = np.column_stack([volts, volts / 2])
    names = {key: f"{key}{HOSTILE}" for key in ("name", "source", "design", "engine")}
    result = make_result(both, lsb=1e-6, seed=31337, labels=(HOSTILE, "脳\udcff\0"), **names)
    recorder = record(result, both)
    recorder.element_usage = np.eye(8, 200, dtype=bool)
    # A user's own style must neither reach the page nor be changed by it.
    with matplotlib.rc_context({"text.usetex": True}):
        write_run_report(recorder, tmp_path / "run.html")
        assert matplotlib.rcParams["text.usetex"]
    page = Page(tmp_path / "run.html")
    assert {HOSTILE, *names.values(), "31337", "Element usage"} <= set(page.text)
    assert not page.tags & {"script", "link", "iframe"}
    assert len(page.links) == 2 * 6
    for link in page.links:
        assert base64.b64decode(link.removeprefix("data:image/png;base64,")).startswith(PNG)
    sndr = page.text[page.text.index("SNDR") + 1]
    assert float(sndr.removesuffix(" dB")) == pytest.approx(60, abs=0.3)
    assert [path.name for path in tmp_path.iterdir()] == ["run.html"]


def test_every_part_escapes_text(tmp_path):
    def draw(canvas):
        canvas.subplots().loglog([1, 1e4], [2, 3], label=HOSTILE)
        canvas.legend()

    parts = [
        report.tiles([(HOSTILE,) * 3]),
        report.table([HOSTILE] * 2, [[HOSTILE, report.badge(HOSTILE, False)]]),
        report.section(HOSTILE, HOSTILE + " ", report.paragraph(HOSTILE), report.note(HOSTILE)),
        report.code(HOSTILE, HOSTILE),
        report.figure(draw, HOSTILE),
    ]
    report.write_page(tmp_path / "page.html", HOSTILE, *parts, subtitle=HOSTILE)
    page = Page(tmp_path / "page.html")
    assert sum(HOSTILE in text for text in page.text) == 17
    assert "script" not in page.tags
    assert len(page.links) == 2


@pytest.mark.parametrize("size", [7, 333, 10**9])
@pytest.mark.parametrize("at", [3, 3000, 5990])
def test_recorder_finds_the_same_for_any_block_size(size, at):
    source = np.repeat(tone(6000, 1e-3), 2)
    source[2 * at : 2 * at + 4] = 0.2
    result = make_result(np.append(np.zeros(5), source[::2][:-5]), latency=5 / 20e3)
    recorder = record(result, source, size, ratio=2)
    codes = result.codes[:, 0]
    _, low, high, mean = recorder.output.read(0)
    np.testing.assert_array_equal(low, codes.reshape(-1, 4).min(axis=1))
    np.testing.assert_array_equal(high, codes.reshape(-1, 4).max(axis=1))
    np.testing.assert_array_equal(mean, codes.reshape(-1, 4).mean(axis=1))
    histogram = recorder.histograms[0]
    np.testing.assert_array_equal(histogram.counts, np.histogram(codes, histogram.edges)[0])
    assert histogram.counts.sum() == 6000
    assert recorder.count(OVERLOAD) == 2
    np.testing.assert_array_equal(recorder.stretch().codes, result.codes)
    cause, effect = recorder.event()
    assert cause.samples.max() == 0.2
    assert abs(effect.start - (cause.start / 2 + 5)) <= 1
    assert abs(effect.stop - min(cause.stop / 2 + 5, 6000)) <= 1
    np.testing.assert_array_equal(effect.samples[:, 0], codes[effect.start : effect.stop])


def test_memory_does_not_grow_with_the_run():
    result = make_result(tone(50_000))
    recorder, block = RunRecorder(result.info), Block(result.codes, result.flags)
    tracemalloc.start()
    held = []
    for _ in range(40):
        recorder.add_input(result.volts, result.rate)
        recorder.add_output(block)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[3] < result.codes.nbytes
    assert recorder.output.count == 2_000_000 > len(recorder.stretch().codes)


def test_small_signal_on_an_offset_fills_its_panel_at_its_true_size():
    source = 0.05 + tone(2000, 1e-4)
    volts = np.where(np.arange(2000) < 30, 0, source)
    for axes in drawn(waveforms.draw_run, record(make_result(volts, settling=2e-3), source), 0):
        assert axes.get_ylabel() == "µV from 50 mV"
        assert axes.get_ylim() == pytest.approx((-112, 112), abs=3)


def test_close_up_lays_the_output_on_the_input():
    source = 0.04 + tone(2000)
    result = make_result(np.roll(source - 0.04, 7), latency=7 / 20e3, settling=1e-3)
    given, taken = drawn(waveforms.draw_event, record(result, source))[0].lines
    assert given.get_label() == "input − 40 mV"
    expected = np.interp(taken.get_xdata(), *given.get_data())
    np.testing.assert_allclose(taken.get_ydata()[:-1], expected[:-1], atol=0.005)


def test_signal_between_artifacts_gets_a_magnified_panel():
    volts = tone(20000, 1e-4) + 0.1 * (np.arange(20000) % 1000 < 10)
    whole, magnified = drawn(waveforms.draw_run, record(make_result(volts)), 0)
    assert (whole.get_ylabel(), magnified.get_ylabel()) == ("mV", "µV")


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("length", "fields", "words"),
    [
        (0, {}, "gave no samples"),
        (1, {"settling": 0.01, "latency": 1e-3}, "too short"),
        (5000, {"raw": True}, "so no SNDR"),
    ],
)
def test_poor_runs_still_get_a_page(tmp_path, length, fields, words):
    recorder = record(make_result(np.zeros((length, 1)), **fields), np.zeros(length))
    recorder.complete = False
    write_run_report(recorder, tmp_path / "run.html")
    text = "".join(Page(tmp_path / "run.html").text)
    assert words in text
    assert "ended early" in text


@pytest.mark.slow
def test_page_of_a_long_noisy_run_stays_small(tmp_path):
    volts = np.random.default_rng(0).normal(0, 0.04, (300_000, 2))
    write_run_report(record(make_result(volts), volts), tmp_path / "run.html")
    assert (tmp_path / "run.html").stat().st_size < 3e6
    assert "out of range" in "".join(Page(tmp_path / "run.html").text)


def test_a_rare_colour_survives_the_palette():
    import io

    from PIL import Image

    from neuroadc.report.canvas import png

    def draw(canvas):
        axes = canvas.subplots()
        axes.imshow(np.random.default_rng(0).uniform(size=(60, 60, 3)) * (0, 1, 1))
        axes.plot(30, 30, "s", ms=3, color="red")

    pixels = np.asarray(Image.open(io.BytesIO(png(draw, 2, 2, 100))).convert("RGB"), dtype=int)
    assert pixels[0, 0].tolist() == [255, 255, 255]
    assert np.abs(pixels - (255, 0, 0)).max(axis=2).min() < 16


def test_plot_and_its_refusals(tmp_path):
    recorder = record(make_result(tone(500), name=HOSTILE), tone(500))
    write_run_plot(recorder, tmp_path / "run.png")
    assert (tmp_path / "run.png").read_bytes().startswith(PNG)
    with pytest.raises(InputError, match="PNG"):
        write_run_plot(recorder, tmp_path / "run.pdf")
    with pytest.raises(InputError, match="no channel 1"):
        write_run_plot(recorder, tmp_path / "run.png", channel=1)
    with pytest.raises(InputError, match="cannot write"):
        report.write_page(tmp_path / "absent" / "run.html", "title")


@pytest.mark.slow
def test_matplotlib_loads_only_to_draw_and_pyplot_never():
    code = (
        "import sys; from neuroadc.report import figure; assert 'matplotlib' not in sys.modules;"
        "figure(lambda canvas: canvas.subplots(), '');"
        "assert not {'matplotlib.pyplot', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
