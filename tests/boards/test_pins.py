"""A back-end on header pins, with the emulated analog core standing in for the chip beyond them."""

import numpy as np
import pytest
from amaranth.hdl import EnableInserter, Module, ResetInserter, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

import neuroadc
import neuroadc.boards.host.serial_port
from neuroadc.analog_models.loadables import Loadables, Preloaded
from neuroadc.base.errors import DesignError, LinkError
from neuroadc.boards import protocol
from neuroadc.boards.flow.headers import assign_pins
from neuroadc.boards.gateware.instrument import Instrument
from neuroadc.boards.gateware.lane_ports import Layout
from neuroadc.boards.gateware.pins import PinLane, division
from neuroadc.boards.gateware.registers import write_records
from neuroadc.boards.table import BOARDS
from neuroadc.frontends.design import frontend_of
from neuroadc.frontends.reference import ChannelModel
from neuroadc.frontends.setup import Setup
from neuroadc.sim.benches.bench import Bench, Series
from neuroadc.sim.virtual_board.compiled import VirtualBoard, compile_instrument

# A real chip cannot make the back-end wait, so neither may the one that stands for it.
TRACKING = neuroadc.load_design("tracking-ecog").replace(multipliers="all")
LEVEL = 1 << 20  # the far side's input, in stimulus words


class FarSide(wiring.Component):
    """`near`, and a chip that sees nothing of it but its pins and is clocked by one of them."""

    def __init__(self, near, frontend, ports, powered):
        self.near, self.frontend, self.ports, self.powered = near, frontend, ports, powered
        members = {**near.signature.members, "write": In(72)}
        super().__init__({name: members[name] for name in ports})

    def elaborate(self, platform):
        m = Module()
        m.submodules.near = near = self.near
        for name in self.ports:
            inner, outer = getattr(near, name), getattr(self, name)
            m.d.comb += (
                inner.eq(outer) if self.signature.members[name].flow is In else outer.eq(inner)
            )
        loadables, was_high = Loadables(), Signal()
        core = self.frontend.core(loadables)
        m.d.sync += was_high.eq(near.pins.clock)
        edge = near.pins.clock & ~was_high
        m.submodules.core = ResetInserter(~self.powered)(EnableInserter(edge)(core))
        m.submodules.die = EnableInserter(edge | ~self.powered)(
            Preloaded(loadables, Setup(self.frontend).loads(0))
        )
        with m.If(~self.powered):  # as from an interpolator, the first sample is zero
            m.d.sync += core.inputs[0].eq(0)
        with m.Elif(edge & core.take):
            m.d.sync += core.inputs[0].eq(LEVEL)
        for name in core.wires:
            chip, pin = getattr(core, name), getattr(near.pins, name)
            m.d.comb += pin.eq(chip) if core.signature.members[name].flow is Out else chip.eq(pin)
        return m


def modelled(design, count):
    """The model's raw codes and overload flags for the far side's input."""
    frontend = frontend_of(design)
    model = ChannelModel(Setup(frontend, raw=True, direct=True))
    codes, flags = model.process(np.full((count, 1), LEVEL, np.int32))
    return codes, flags & neuroadc.OVERLOAD


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        TRACKING,
        neuroadc.load_design("delta-delta-sigma").replace(rate="2MHz", c1="1.2pF", c2="0.5pF"),
    ],
    ids=lambda design: design.name,
)
def test_the_loop_closes_through_the_pins_in_cocotb(design):
    frontend, count = frontend_of(design.replace(analog="pins")), 100
    lane = PinLane(frontend, 12e6)
    loads = {**Setup(frontend).loads(0), "active": 1}
    records = write_records(lane.loadables, loads, protocol.ALL_LANES)
    writes = [int.from_bytes(records[n : n + 9], "little") for n in range(0, len(records), 9)]
    loading = [1] * (len(writes) + 4) + [0]
    ports = ("write", "strobe", "clear", "advance", "raw", "emit", "output")
    raw, flags = modelled(design, count)
    assert np.ptp(raw) > 1
    verdict = Bench(
        lambda: FarSide(lane, frontend, ports, ~lane.clear),
        {
            "write": Series(writes),
            "strobe": Series(loading),
            "clear": Series(loading),
            "advance": Series([1]),
            "raw": Series([1]),
        },
        {"output": Series(raw * 4 + flags, "emit")},
        round((count + 4) * 12e6 / design.modulator_rate),
    ).run("icarus")
    assert (verdict.difference, verdict.compared) == (None, count)


@pytest.mark.slow
def test_the_host_records_from_pins_and_names_the_place_of_an_overrun(monkeypatch):
    # 480,000 raw codes a second are more than the link's 300,000 bytes.
    fast = TRACKING.replace(rate="480kHz", amplifier_tau="200ns")
    design = fast.replace(analog="pins")
    instrument = Instrument(frontend_of(design), Layout(12e6))
    library = compile_instrument(
        FarSide(instrument, frontend_of(design), ("rx", "tx"), instrument.running)
    )
    monkeypatch.setattr(
        neuroadc.boards.host.serial_port, "SerialPort", lambda _: VirtualBoard(library, 12e6)
    )
    nothing = neuroadc.tone(100, 0).with_duration("0.2s")
    raw, _ = modelled(fast, 96_000)

    result = neuroadc.run(design, nothing.with_duration("20ms"), engine="board")
    expected = frontend_of(fast).decimator.model().process(raw)
    np.testing.assert_array_equal(result.codes[:, 0], expected[: len(result.codes)])

    blocks = []
    stream = neuroadc.Stream(design, nothing, engine="board", raw=True)
    with pytest.raises(LinkError, match="overrun") as error, stream:
        blocks.extend(block.codes[:, 0] for block in stream)
    kept = np.concatenate(blocks)
    assert f"after the first {len(kept)} " in str(error.value)
    assert len(kept) >= protocol.WINDOW
    np.testing.assert_array_equal(kept, raw[: len(kept)])


def test_pins_are_taken_in_order_or_as_listed():
    wires, board = PinLane(frontend_of(TRACKING)).wires, BOARDS["icebreaker"]
    automatic = assign_pins(wires, board, ())
    assert automatic["clock"] == "pmod_0:1"
    assert len(set(automatic.values())) == len(automatic) == 1 + 4 + 10 + 4
    # PMOD2 is wired to five LEDs, and on its pins 4, 9 and 10 to buttons.
    on_pmod2 = {wire: pin[7:] for wire, pin in automatic.items() if pin.startswith("pmod_2")}
    assert on_pmod2 == {"dac[8]": "1", "dac[9]": "2", "chop": "3"}
    late_inputs = assign_pins({"out": Out(17), "in": In(4)}, board, ())
    assert {late_inputs[f"in[{bit}]"][:6] for bit in range(4)} == {"pmod_1"}
    assert not {"pmod_2:4", "pmod_2:9", "pmod_2:10"} & set(late_inputs.values())
    inputs = [f"decisions[{bit}] = pmod_1:{bit + 1}" for bit in range(4)]
    assert assign_pins(wires, board, inputs)["decisions[2]"] == "pmod_1:3"
    for lines, reason in (
        (inputs[1:], r"no pin for the input decisions\[0\]"),
        ([*inputs, "chop=pmod_1:1"], "already taken"),
        ([*inputs, "chop=pmod_1:5"], "icebreaker has pmod_0:1"),
        ([*inputs, "chopper=pmod_0:1"], "the wires are clock"),
    ):
        with pytest.raises(DesignError, match=reason):
            assign_pins(wires, board, lines)


def test_what_pins_cannot_do_is_refused():
    frontend = frontend_of(neuroadc.load_design("delta-delta-sigma"))
    with pytest.raises(DesignError, match="37 wires, and icebreaker has 16"):
        assign_pins(PinLane(frontend).wires, BOARDS["icebreaker"], ())
    with pytest.raises(DesignError, match="2 MHz at most"):
        division(frontend, 12e6)
    with pytest.raises(neuroadc.NeuroadcError, match="--engine board"):
        neuroadc.run(TRACKING.replace(analog="pins"), neuroadc.tone(100, 0))
