"""The whole instrument standing in for the chip, read on its pins by the C reader that we ship."""

import ctypes
import subprocess
from contextlib import closing
from functools import cache

import numpy as np
import pytest
from in_process import answer
from wired_board import Wired, WiredBoard, compile_wired

import neuroadc
from neuroadc.boards.flow.layout import plan_layout
from neuroadc.boards.gateware.instrument import Instrument
from neuroadc.boards.table import BOARDS
from neuroadc.frontends.design import frontend_of
from neuroadc.hardware.standing_in import built_in, write_firmware
from neuroadc.runs import engines

pytestmark = [pytest.mark.usefixtures("repeatable_link")]
slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive

SCLK, CS_N, MOSI, STIMULATE = 1, 2, 4, 8
MISO, READY = 1, 2
#: Board clocks in half a period of the controller's, which is no simple ratio.
HALF_PERIOD = np.e
SEED = 5

TRACKING = neuroadc.load_design("tracking-ecog")
#: The same gateware, but at 4000 samples a second, so that fewer clocks pass idle.
QUICK = TRACKING.replace(rate="768kHz", amplifier_tau="130ns")
SCENE = neuroadc.scene("neural", lfp="20mV").with_loop("8ms")
SHARED = neuroadc.load_design("ct-delta-sigma").replace(channels=3)
CANCELLING = neuroadc.load_design("ccia-delta-sigma").replace(cancel="500Hz", canceller_depth=64)
#: Each one's design, built-in source, board and lanes.
BUILDS = {
    "quick": (QUICK, SCENE, "icebreaker", None),
    "tracking": (TRACKING, neuroadc.scene("neural").with_loop("20ms"), "icebreaker", None),
    "shared": (SHARED, SCENE.with_loop("2ms"), "ulx3s-25f", 2),
    "cancelling": (CANCELLING, neuroadc.tone("1kHz", "5mV"), "icebreaker", None),
    "fast": (
        neuroadc.load_design("delta-delta-sigma"),
        neuroadc.tone("1kHz", "5mV"),
        "icebreaker",
        None,
    ),
}

GLUE = """
#include "neuroadc_reader.c"
static neuroadc_reader reader;
static neuroadc_frame frame;
int start(void (*transfer)(void *, const uint8_t *, uint8_t *, size_t)) {
    reader.transfer = transfer;
    return neuroadc_open(&reader);
}
int restart(uint8_t address, uint32_t value) {
    const neuroadc_setting setting = {address, value};
    return neuroadc_restart(&reader, &setting, address != 0);
}
int next(int32_t *row) {
    const int result = neuroadc_read(&reader, &frame);
    row[0] = frame.counter, row[1] = (int32_t)reader.lost;
    for (int n = 0; n < NEUROADC_CHANNELS; n++) row[2 + n] = frame.codes[n];
    return result;
}
"""
TRANSFER = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_size_t)


@cache
def compiled(name):
    design, source, board, lanes = BUILDS[name]
    inside, _ = built_in(design, BOARDS[board], source, SEED)
    layout = plan_layout(inside.setup.frontend, BOARDS[board], lanes, stands_in=True)
    instrument = Instrument(inside.setup.frontend, layout, inside)
    pins = instrument.pins
    driven, sensed = (pins.sclk, pins.cs_n, pins.mosi, pins.stimulate), (pins.miso, pins.data_ready)
    return compile_wired(Wired(instrument, instrument, driven, sensed), True), layout.clock, inside


class Controller(WiredBoard):
    """A board, and a microcontroller on its pins. As a `Port`, the firmware runs while it waits."""

    def __init__(self, name, folder):
        library, self.clock, self.inside = compiled(name)
        super().__init__(library, self.clock)
        write_firmware(self.inside, folder)
        (folder / "glue.c").write_text(GLUE)
        strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"]
        subprocess.run(
            ["cc", *strict, "-shared", "-fPIC", "glue.c", "-o", "glue.so"], cwd=folder, check=True
        )
        self.firmware, self._callback = (
            ctypes.CDLL(str(folder / "glue.so")),
            TRANSFER(self._transfer),
        )
        #: Each frame's counter, the frames lost so far and its codes; and when it was ready.
        self.frames, self.times, self.edges = [], [], []
        self.react = lambda codes: None
        self.wait(20)
        assert self.firmware.start(self._callback)

    def _transfer(self, _, sent, received, count):
        bits = np.unpackbits(np.frombuffer(ctypes.string_at(sent, count), np.uint8))
        halves = np.arange(int(2 * len(bits) * HALF_PERIOD)) / HALF_PERIOD
        halves = halves.astype(int)
        sensed = self.play(
            [0, 0, *(halves % 2 * SCLK | bits[halves // 2] * MOSI), 0, 0, CS_N, CS_N]
        )
        before_rising = 1 + np.searchsorted(halves, 1 + 2 * np.arange(len(bits)))
        ctypes.memmove(received, np.packbits(sensed[before_rising] & MISO).tobytes(), count)

    def wait(self, clocks):
        return self.play(np.full(clocks, CS_N))

    def stimulate(self):
        self.edges.append(self.clocks)
        self.play([CS_N | STIMULATE] * 3 + [CS_N] * 3)

    def poll(self):
        """Wait a little for `data_ready`, and then read a frame."""
        if not len(ready := np.flatnonzero(self.wait(64) & READY)):
            return
        time, row = (
            self.clocks - 64 + ready[0],
            np.zeros(2 + self.inside.readout.channels, np.int32),
        )
        if self.firmware.next(ctypes.c_void_p(row.ctypes.data)) == 0:
            self.frames.append(row)
            self.times.append(time)
            self.react(row[2:])

    def read(self, count):
        """The codes of so many more frames."""
        wanted, limit = len(self.frames) + count, (count + 50) * self.clock / self.inside.setup.rate
        limit += self.clocks
        while len(self.frames) < wanted:
            assert self.clocks < limit, "no frames come"
            self.poll()
        return np.array(self.frames[-count:])[:, 2:]

    def receive(self, wait=True):
        until = self.clocks + 2000
        while self.clocks < until:
            self.poll()
        data, self.heard = bytes(self.heard), bytearray()
        return data

    def close(self):
        pass


@pytest.fixture
def wire_up(tmp_path, monkeypatch):
    def make(name):
        made.append(Controller(name, tmp_path))
        monkeypatch.setattr(engines, "direct_board", lambda *_: made[-1])
        return made[-1]

    made = []
    yield make
    for board in made:
        WiredBoard.close(board)


def modelled(name, count, times=(), **keys):
    design, source, *_ = BUILDS[name]
    source = source.with_stimulation(times).with_duration(count / design.facts["output_rate"])
    return neuroadc.run(design.replace(keys), source, seed=SEED).codes


def cases(*names):
    marks = {name: slow if name == "quick" else [slow, exhaustive] for name in names}
    return pytest.mark.parametrize("name", [pytest.param(n, marks=marks[n]) for n in names])


@cases(*BUILDS)
def test_from_power_up_it_gives_the_models_codes_at_the_chips_pace_with_no_host(wire_up, name):
    board, count = wire_up(name), 40 if name == "tracking" else 100
    codes = board.read(count)
    np.testing.assert_array_equal(codes, modelled(name, count))
    assert len(np.unique(codes)) > 20
    assert [(row[0], row[1]) for row in board.frames] == [(n, 0) for n in range(count)]
    period = board.clock / board.inside.setup.rate
    off = np.array(board.times[4:]) - period * np.arange(count - 4)
    assert np.ptp(off) < 64
    assert not board.heard


@slow
def test_firmware_restarts_it_with_another_setting_and_counts_what_it_misses(wire_up):
    board = wire_up("quick")
    board.read(3)
    plan, off = board.inside.readout, frontend_of(QUICK.replace(dem="off"))
    ((name, value),) = (
        (setting.name, value)
        for setting in plan.settings
        if (value := int(type(board.inside.setup)(off).loads(0)[setting.name])) != setting.value
    )
    assert board.firmware.restart(plan.address(name), value)
    np.testing.assert_array_equal(board.read(20), modelled("quick", 20, dem="off"))
    assert (modelled("quick", 20, dem="off") != modelled("quick", 20)).any()
    board.wait(round((plan.depth + 5.2) * board.clock / 4000))
    board.read(plan.depth + 1)
    assert board.frames[-1][:2].tolist() == [20 + plan.depth + 5, 5]


def on_threshold(board, volts):
    """Have the firmware stimulate as channel 0 rises through `volts`, with a pause after each."""
    state = {"above": True, "rest": 0}

    def react(codes):
        was_above, state["above"] = state["above"], codes[0] * board.inside.setup.lsb > volts
        state["rest"] -= 1
        if state["above"] and not was_above and state["rest"] < 0:
            state["rest"] = 15
            board.stimulate()

    board.react = react


@cases("quick", "shared", "cancelling", "fast")
@pytest.mark.parametrize("streamed", [False, True])
def test_a_controller_closes_the_loop_and_the_run_replays_bit_for_bit(wire_up, name, streamed):
    board, design = wire_up(name), BUILDS[name][0]
    rate, size = design.facts["output_rate"], design.full_scale / 10
    source = neuroadc.tone(rate / 23.3, size).with_duration(160 / rate)
    source = source.with_tone(rate / 5, size / 20) if streamed else source
    artifact = {"amplitude": 3 * size, "recovery": "1ms"}
    on_threshold(board, size / 2)
    pinned = source.with_stimulation(pin=True, **artifact)
    with neuroadc.Stream(design, pinned, engine="rtl", seed=3, realtime=True) as stream:
        blocks = list(stream)
    fired = [onset for block in blocks for onset in block.stimulations]
    assert 3 <= len(fired) <= len(board.edges)
    replay = neuroadc.run(design, source.with_stimulation(fired, **artifact), seed=3)
    np.testing.assert_array_equal(np.concatenate([b.codes for b in blocks]), replay.codes)
    np.testing.assert_array_equal(np.concatenate([b.flags for b in blocks]), replay.flags)
    first = max(n for n, row in enumerate(board.frames) if row[0] == 0)
    np.testing.assert_array_equal(np.array(board.frames)[first:][:160, 2:], replay.codes)
    a_word_late = np.add(fired, 1 / board.inside.setup.word_rate)
    other = neuroadc.run(design, source.with_stimulation(a_word_late, **artifact), seed=3)
    assert np.abs(replay.volts - other.volts).max() > size / 100
    assert stream.summary()["slips"] == 0


@slow
def test_the_command_keeps_the_pins_pulses_beside_its_result(wire_up, tmp_path):
    on_threshold(wire_up("quick"), 0.01)
    (design := tmp_path / "quick.toml").write_text(QUICK.to_toml())
    run = ("run", design, "--tone", "170Hz", "--amplitude", "20mV", "--duration", "15ms", "--out")
    live = ("--engine", "rtl", "--realtime", "--stimulate", "pin")
    assert answer(*run, tmp_path / "a.npz", *live)["stimulations"] >= 2
    answer(*run, tmp_path / "b.npz", "--stimulate", tmp_path / "a.npz.pulses.txt")
    np.testing.assert_array_equal(
        *(neuroadc.load_result(tmp_path / f"{n}.npz").codes for n in "ab")
    )


@cases("quick", "tracking", "fast", "shared", "cancelling")
def test_an_edge_shows_within_a_word_and_the_filters_delay(wire_up, name):
    """Prints the delay from the pin to `data_ready` of the first code that differs."""
    board, delays = wire_up(name), []
    setup = board.inside.setup
    calm, period = modelled(name, 40), board.clock / setup.rate
    for phase in np.arange(8) / 8 if name != "quick" else [0.3]:
        assert board.firmware.restart(0, 0)
        board.frames, board.times = [], []
        board.read(8)
        board.wait(1 + round(phase * 0.7 * period))
        board.stimulate()
        board.read(14)
        first = np.flatnonzero((np.array(board.frames)[:, 2:] != calm[:22]).any(axis=1))[0]
        delays.append((board.times[first] - board.edges[-1]) / board.clock)
    print(f"{name}: {min(delays) * 1e6:.0f} to {max(delays) * 1e6:.0f} µs")
    lead = 4 / setup.rate * (name == "cancelling")
    assert (
        0 < min(delays) <= max(delays) < 1 / setup.word_rate + 2 / setup.rate + setup.latency + lead
    )


@slow
def test_a_host_that_stalls_is_a_slip_at_its_place_and_changes_no_code(wire_up):
    board, slips, blocks = wire_up("quick"), [], []
    source = neuroadc.tone(300, 0.1).with_duration("0.16s").with_stimulation()
    with neuroadc.Stream(QUICK, source, engine="rtl", realtime=True) as stream:
        for block in stream:
            blocks.append(block)
            slips += block.slips
            if block.start == 0:  # the board has words for 0.1 s beyond this block
                board.stimulate()
                board.wait(round(0.12 * board.clock))
    assert slips and all(seconds is None and 420 <= sample <= 450 for sample, seconds in slips)
    np.testing.assert_array_equal(
        np.concatenate([block.codes for block in blocks]), neuroadc.run(QUICK, source).codes
    )
    assert "were ignored; give --stimulate pin" in stream.summary()["notes"][0]


@slow
def test_it_refuses_another_rate_and_a_plain_bitstream_has_no_pin(wire_up):
    source = neuroadc.tone(100, 0).with_duration("5ms")
    with pytest.raises(neuroadc.NeuroadcError, match=r"no `stimulate` pin.*--readout spi"):
        neuroadc.run("delta-delta-sigma", source.with_stimulation(pin=True), engine="rtl")
    with closing(wire_up("quick")):
        with pytest.raises(neuroadc.NeuroadcError, match=r"another design.*--readout spi"):
            neuroadc.run(TRACKING, source, engine="rtl")


@slow
@exhaustive
def test_its_registers_and_frames_are_those_of_the_exported_chip(tmp_path):
    neuroadc.export(TRACKING, tmp_path, readout="spi")
    inside, _ = built_in(TRACKING, BOARDS["icebreaker"], SCENE, 0)
    assert inside.readout.to_json() in [file.read_text() for file in tmp_path.rglob("*.json")]


@pytest.mark.parametrize(
    ("design", "options", "reason"),
    [
        (TRACKING, {"readout": "i2c"}, "no readout 'i2c'"),
        (TRACKING, {"readout": None, "source": SCENE}, "only with --readout spi"),
        (TRACKING, {"source": SCENE.with_loop("60s")}, "try --loop 570ms"),
        (TRACKING, {"source": SCENE.with_stimulation([0.1])}, "come from its pin"),
        (TRACKING, {"source": SCENE.with_stimulation(pin=True, width=0.09)}, "shorten"),
        (TRACKING, {"link": "usb"}, "icebreaker has no link 'usb'"),
        (TRACKING.replace(analog="pins"), {}, "does not go with --analog pins"),
        (SHARED, {}, "must keep its pace"),
    ],
)
def test_what_cannot_stand_in_is_refused(design, options, reason, tmp_path):
    with pytest.raises(neuroadc.NeuroadcError, match=reason):
        neuroadc.build(design, "icebreaker", out=tmp_path, **{"readout": "spi", **options})


@slow
@exhaustive
def test_it_meets_timing_on_an_icebreaker(tmp_path):
    report = neuroadc.build(TRACKING, "icebreaker", out=tmp_path, readout="spi")
    assert report["timing_met"] and report["clocks"]["sclk"]["fmax_mhz"] >= 10
    assert report["pins"][:4] == [
        f"{w}=pmod_0:{n}" for n, w in enumerate(("cs_n", "mosi", "miso", "sclk"), 1)
    ]
    assert (tmp_path / "neuroadc_reader.c").exists()
