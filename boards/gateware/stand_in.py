"""The emulator as a stand-in for the chip: at the chip's pace, on its SPI pins, with no host."""

from fractions import Fraction
from typing import NamedTuple

from amaranth.hdl import Array, Cat, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from neuroadc.analog_models.artifact import ArtifactWords
from neuroadc.analog_models.tone import ToneWords
from neuroadc.boards import protocol
from neuroadc.boards.gateware.emulator import PORTS, Attachment, Controls, Emulator
from neuroadc.boards.gateware.lane_ports import Layout
from neuroadc.boards.gateware.registers import Preset
from neuroadc.frontends.setup import Setup
from neuroadc.hdl.readout.gateware import PINS, Readout
from neuroadc.hdl.readout.layout import ReadoutMap

#: In the order of a Pmod SPI connector's pins 1 to 4, 7 and 8.
WIRES = {
    **{name: PINS[name][0] for name in ("cs_n", "mosi", "miso", "sclk", "data_ready")},
    "stimulate": In(1),
}
#: Seconds, to within a factor of two, for which the host's words gather before a paced run starts.
_HEAD_START = 0.015


class BuiltIn(NamedTuple):
    """What a stand-in runs from power-up, until a host speaks."""

    setup: Setup
    readout: ReadoutMap
    #: The tone generator's settings, or else a loop of sample words as the link would carry them.
    stimulus: ToneWords | bytes
    artifact: ArtifactWords


class StandIn(wiring.Component):
    """An `Emulator`, with its ports, whose codes also go to a `Readout` on `pins`.

    Until the first `restart` it is alone: a ROM plays the host, and the readout's registers stop,
    set and start the chip. From then on each run of the host's resets the readout, and each
    instant's words on `up` end in a `protocol.TRAILER`.
    """

    def __init__(self, built_in: BuiltIn, layout: Layout) -> None:
        self._built_in, self._layout, setup = built_in, layout, built_in.setup
        self._alone = Signal(init=1)
        self._readout = Readout(built_in.readout)
        self._controls = controls = Controls(setup.frontend, stands_in=True)
        assert controls.artifact is not None
        self._artifact = controls.artifact
        tone = built_in.stimulus if isinstance(built_in.stimulus, ToneWords) else None
        own = controls.loads(tone, raw=False, paced=True, artifact=built_in.artifact)
        settings = {
            s.name: getattr(self._readout.settings, s.name) for s in built_in.readout.settings
        }
        spare = [{**setup.loads(0), "active": 0}] * (layout.lanes * layout.slots - len(setup.dies))
        dies = [{**setup.loads(index), "active": 1} for index in range(len(setup.dies))] + spare
        lanes = [
            Preset(dies[n :: layout.lanes], settings, self._alone) for n in range(layout.lanes)
        ]
        attachment = Attachment(
            controls, Preset([own], {}, self._alone), lanes, self._artifact.added
        )
        self._emulator = Emulator(setup.frontend, layout, attachment)
        self.parts = self._emulator.parts
        super().__init__({**PORTS, "pins": Out(wiring.Signature(WIRES))})

    def elaborate(self, platform: object) -> Module:
        m, run = Module(), Module()
        m.submodules.emulator = emulator = self._emulator
        m.submodules.run = ResetInserter(~emulator.running)(run)
        m.submodules.readout = ResetInserter(~self._alone & ~emulator.running)(self._readout)
        run.submodules.artifact = self._artifact
        for name in PINS:
            pin, port = getattr(self.pins, name), getattr(self._readout, name)
            m.d.comb += port.eq(pin) if WIRES[name].flow is In else pin.eq(port)
        with m.If(self.restart):
            m.d.sync += self._alone.eq(0)
        with m.If(self._alone):
            self._play_host(m)
        with m.Else():
            wiring.connect(m, wiring.flipped(self.down), emulator.down)
            m.d.comb += emulator.full.eq(self.full)
        with m.If(self.restart):
            m.d.comb += emulator.restart.eq(1)
        m.d.comb += [self.stalls.eq(emulator.stalls), self.running.eq(emulator.running)]

        news, word = Signal(4), Signal(16)
        early, slipped = self._pace(run)
        unready, fired, ignored = self._stimulate(run, word, (news & protocol.FIRED).any())
        events = {
            protocol.FIRED: fired,
            protocol.IGNORED: ignored,
            protocol.SLIPPED: slipped,
            protocol.STOPPED: ~self._readout.running,
        }
        trailing, told = self._trail(m, run, Cat(word, news))
        run.d.sync += news.eq(Mux(told, 0, news) | Cat(events[bit] for bit in sorted(events)))
        m.d.comb += emulator.hold.eq(early | unready | trailing | self._read_out(run))
        return m

    def _play_host(self, m: Module) -> None:
        """Restart the emulator until the turns have gone round, then start it and feed it."""
        emulator, stimulus, rounds = self._emulator, self._built_in.stimulus, 2 * self._layout.slots
        waited = Signal(range(rounds + 1))
        m.d.comb += emulator.restart.eq(waited != rounds)
        m.d.sync += waited.eq(Mux(self._readout.running, waited + emulator.restart, 0))

        start = protocol.write_record(protocol.INSTRUMENT, 0, self._controls.start_address, 0)
        script = start + (stimulus if isinstance(stimulus, bytes) else b"\0")
        m.submodules.script = rom = Memory(shape=8, depth=len(script), init=script)
        read, down = rom.read_port(), emulator.down
        m.d.comb += [read.en.eq(down.ready | ~down.valid), down.payload.eq(read.data)]
        address, valid = Signal.like(read.addr), Signal()
        m.d.comb += [read.addr.eq(address), down.valid.eq(valid)]
        with m.If(emulator.restart):
            m.d.sync += [address.eq(0), valid.eq(0)]
        with m.Elif(read.en):
            m.d.sync += valid.eq(1)
            m.d.sync += address.eq(Mux(address == len(script) - 1, len(start), address + 1))

    def _pace(self, m: Module) -> tuple[Value, Value]:
        """Whether the emulator is ahead of the board's clock, and whether it has just slipped.

        It pauses to hand words over, and makes up for that. Time starts with the first word,
        which waits a little if it is the host's, so that others can queue behind it.
        """
        emulator, layout, frontend = self._emulator, self._layout, self._built_in.setup.frontend
        steps = frontend.spec.rate * frontend.emulator_clocks * layout.slots
        share = Fraction(steps) / Fraction(layout.clock)
        step, whole = min(share.limit_denominator(1 << 16), Fraction(1)).as_integer_ratio()
        phase, tick, begun = Signal(range(whole)), Signal(), Signal()
        owed = Signal((128 + 24 * layout.lanes * layout.slots).bit_length())
        m.d.sync += [
            phase.eq(phase + Mux(phase >= whole - step, step - whole, step)),
            tick.eq(phase >= whole - step),
            begun.eq(begun | emulator.step & emulator.need & self._controls.paced),
        ]
        slipped = begun & tick & ~emulator.step & owed.all()
        with m.If(begun & ~slipped & (tick != emulator.step)):
            m.d.sync += owed.eq(owed + Mux(tick, 1, -1))
        waited = Signal(round(_HEAD_START * layout.clock).bit_length())
        m.d.sync += waited.eq(waited + ~waited[-1])
        filling = self._controls.paced & self._controls.streamed & ~self._alone & ~waited[-1]
        return filling | begun & ~owed.any(), slipped

    def _stimulate(self, m: Module, word: Signal, untold: Value) -> tuple[Value, Value, Value]:
        """Whether a word waits for its artifact, a pulse is fired at `word`, and an edge is lost.

        An edge waits until the last pulse is over and the host has been told of it.
        """
        emulator, artifact = self._emulator, self._artifact
        level, was_high, pending = Signal(init=1), Signal(init=1), Signal()
        m.submodules.synchroniser = FFSynchronizer(self.pins.stimulate, level, init=1)
        edge, count = level & ~was_high, Signal.like(word)
        untouched = ~emulator.need | (emulator.slot == 0)
        m.d.comb += [
            artifact.fire.eq(pending & artifact.valid & artifact.idle & ~untold & untouched),
            artifact.take.eq(emulator.step & emulator.need & emulator.last_slot),
        ]
        m.d.sync += [
            was_high.eq(level),
            pending.eq(Mux(pending, ~artifact.fire, edge & self._controls.armed)),
            count.eq(count + artifact.take),
        ]
        with m.If(fired := artifact.take & artifact.marked):
            m.d.sync += word.eq(count)
        unready = emulator.need & (~artifact.valid | artifact.fire)
        return unready, fired, edge & (pending | ~self._controls.armed)

    def _trail(self, m: Module, run: Module, trailer: Value) -> tuple[Value, Value]:
        """Pass the up stream on, with trailers: whether one is going out, and its last byte is."""
        emulator, size = self._emulator, protocol.TRAILER.itemsize
        turn = Signal(size)  # a bit for each byte
        taken = self.up.ready | self._alone
        m.d.comb += [
            self.up.valid.eq((emulator.up.valid | turn.any()) & ~self._alone),
            self.up.payload.eq(emulator.up.payload),
            emulator.up.ready.eq(taken & ~turn.any()),
        ]
        for byte in range(size):
            with m.If(turn[byte]):
                m.d.comb += self.up.payload.eq(trailer[8 * byte :][:8])
        with run.If(emulator.step & emulator.emit & emulator.last_slot):
            run.d.sync += turn.eq(1)
        with run.Elif(taken):
            run.d.sync += turn.eq(turn << 1)
        return turn.any(), turn[-1] & taken

    def _read_out(self, m: Module) -> Value:
        """Give the readout each lane's code in turn: whether some are still to go."""
        emulator, readout, setup = self._emulator, self._readout, self._built_in.setup
        lanes = self._layout.lanes
        lane, done = Signal(range(lanes)), Signal()
        channel = Signal(range(lanes * self._layout.slots + 1))
        busy = emulator.emit & ~self._controls.raw & ~done
        word = Array(each.output for each in emulator.lanes)[lane]
        active = Cat(each.active for each in emulator.lanes).bit_select(lane, 1)
        m.d.sync += [
            readout.valid.eq(busy & emulator.arrived & (channel < len(setup.channels))),
            readout.flags.eq(Mux(active, word[: setup.flag_bits], 0)),
            readout.code.eq(Mux(active, word >> setup.flag_bits, 0)),
        ]
        with m.If(busy & emulator.arrived):
            last = lane == lanes - 1
            m.d.sync += [lane.eq(Mux(last, 0, lane + 1)), done.eq(last), channel.eq(channel + 1)]
        with m.If(emulator.step):
            m.d.sync += done.eq(0)
        with m.If(emulator.step & emulator.last_slot):
            m.d.sync += channel.eq(0)
        return busy
