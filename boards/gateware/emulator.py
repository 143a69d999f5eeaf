"""The emulator: lanes of channels between the link's two streams."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from amaranth.hdl import Array, Cat, Const, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from neuroadc.analog_models.artifact import ArtifactGenerator, ArtifactWords
from neuroadc.analog_models.loadables import Loadables, Loads
from neuroadc.analog_models.tone import ToneGenerator, ToneWords, tone_registers
from neuroadc.boards import protocol
from neuroadc.boards.gateware.copies import Copy
from neuroadc.boards.gateware.delay_lines import registered
from neuroadc.boards.gateware.lane import DistantLane, Lane, describe
from neuroadc.boards.gateware.lane_ports import Layout, lane_ports, output_bytes
from neuroadc.boards.gateware.pins import PinLane
from neuroadc.boards.gateware.registers import WRITE, Bank, Preset, register_map
from neuroadc.frontends.frontend import Frontend
from neuroadc.frontends.setup import Setup


class Controls:
    """The instrument's own registers. A write to the address after them starts the run."""

    def __init__(self, frontend: Frontend, stands_in: bool = False) -> None:
        self._inputs = len(frontend.spec.input_lsbs)
        self.loadables = Loadables()
        self.tone = tone_registers(self.loadables)
        #: The stimulus comes from the host, not from `tone`.
        self.streamed = self.loadables.register("streamed", 1)
        #: Capture raw codes.
        self.raw = self.loadables.register("raw", 1)
        self.artifact = ArtifactGenerator(self.loadables, self._inputs) if stands_in else None
        if stands_in:
            #: Keep to the chip's pace; and take the edges on the pin `stimulate`.
            self.paced, self.armed = (self.loadables.register(n, 1) for n in ("paced", "armed"))
        self.start_address = max(address for address, _ in register_map(self.loadables)) + 1
        assert self.start_address.bit_count() > 1, "a bank would take it for address 0"

    def loads(
        self, tone: ToneWords | None, *, raw: bool, paced: bool, artifact: ArtifactWords | None
    ) -> Loads:
        """Their values. With no `tone` the input is streamed; with no `artifact`, no pin acts."""
        nothing = ArtifactWords(np.zeros((self._inputs, 2), dtype=np.int64), 0)
        return {
            **(tone or ToneWords(0, 0, 0)).loads(),
            **(artifact or nothing).loads(),
            "streamed": tone is None,
            "raw": raw,
            "paced": paced,
            "armed": artifact is not None,
        }


class Attachment(NamedTuple):
    """What a stand-in puts into its emulator."""

    controls: Controls
    #: What those registers, and each lane's, hold from power-up.
    preset: Preset
    lane_presets: Sequence[Preset]
    #: Gives what a lane takes in place of a stimulus word.
    electrodes: Callable[[Module, Value], Value]


#: The lanes that one register serves.
_RELAYED = 4

PORTS = {
    "restart": In(1),
    "down": In(stream.Signature(8)),
    "up": Out(stream.Signature(8)),
    "full": In(1),
    "stalls": Out(16),
    "running": Out(1),
}


class Emulator(wiring.Component):
    """One run, from reset: it takes writes, then stimulus, and gives its identity, then codes.

    All lanes step together. They stall for as long as a word is missing or cannot be sent, so
    emulated time stops and nothing is lost. `stalls` counts the times that the link was the cause.
    `hold` stalls them too. `step` is high as the channels of `slot` move on; with `need` they take
    a word, and with `emit` they have given one, which is in `lanes` once it has `arrived`.

    Lanes at a `distance` follow some clocks behind. A pilot, which is a lane's timing with none of
    its data, then tells `need` and `emit` in their place.
    """

    def __init__(
        self, frontend: Frontend, layout: Layout, attached: Attachment | None = None
    ) -> None:
        self._layout, self._attached = layout, attached
        self._sizes = [output_bytes(Setup(frontend, raw=raw)) for raw in (True, False)]
        self._controls = attached.controls if attached else Controls(frontend)
        self._tone = ToneGenerator(self._controls.tone)
        presets = attached.lane_presets if attached else [None]
        self._pilot: Any = (
            PinLane(frontend, layout.clock)
            if frontend.on_pins
            else Lane(frontend, layout, presets[0], pilot=layout.distance > 0)
        )
        #: The ports of each lane, as they are here.
        self.lanes: list[Any] = [self._pilot]
        self._distant: list[DistantLane] = []
        if layout.distance:
            self.lanes = [
                wiring.Signature(lane_ports(frontend)).create() for _ in range(layout.lanes)
            ]
            self._distant = [DistantLane(frontend, layout, preset) for preset in presets]
        #: What each `Copy` in it stands for. A stand-in's lanes differ, so it has none.
        self.parts = {"lane": self._distant[0]} if self._distant and not attached else {}
        #: The chip's wires, if it is a real one.
        self.pins = getattr(self._pilot, "pins", None)
        self.need, self.emit, self.arrived = self._pilot.need, self._pilot.emit, Signal(init=1)
        self.hold, self.step, self.slot = Signal(), Signal(), Signal(range(layout.slots))
        self.last_slot = self.slot == layout.slots - 1
        structure, _ = describe(frontend, bool(attached))
        features = protocol.STANDS_IN * bool(attached) | protocol.ON_USB * (layout.link == "usb")
        self._identity = protocol.IDENTITY.pack(structure, layout.lanes, layout.slots - 1, features)
        super().__init__(PORTS)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        run = Module()  # all that a restart clears; the lanes clear themselves while not running
        m.submodules.run = ResetInserter(self.restart)(run)
        controls, pilot = self._controls, self._pilot
        write, strobe = self._load(run)
        preset = self._attached.preset if self._attached else None
        m.submodules.bank = bank = Bank(controls.loadables, protocol.INSTRUMENT, preset=preset)
        m.submodules.tone = ResetInserter(~self.running)(self._tone)
        m.d.comb += [bank.write.eq(write), bank.strobe.eq(strobe), bank.advance.eq(1)]

        # While loading, the turns go round with every lane held in reset; a run starts on slot 0.
        advance, last_slot, started = Signal(), self.last_slot, Signal()
        with m.If(advance):
            m.d.sync += self.slot.eq(Mux(last_slot, 0, self.slot + 1))
        with run.If(strobe & (write.lane == protocol.INSTRUMENT)):
            run.d.sync += started.eq(write.address == controls.start_address)
        with run.If(started & last_slot):
            run.d.sync += self.running.eq(1)

        m.submodules.pilot = pilot
        m.d.comb += [
            pilot.write.eq(write),
            pilot.strobe.eq(strobe),
            pilot.clear.eq(~self.running),
            pilot.advance.eq(advance),
            pilot.last_slot.eq(last_slot),
            pilot.raw.eq(controls.raw),
        ]
        if self._distant:
            self._follow(m)
        run.d.comb += self.down.ready.eq(~started & ~strobe)
        step = advance & self.running
        fed, starved = self._feed(run, step, last_slot)
        drained = self._drain(run, step)
        ready = (~self.need | fed) & (~self.emit | drained) & ~self.hold
        m.d.comb += [advance.eq(~self.running | ready), self.step.eq(step)]

        stalled = Signal()
        with run.If(step):
            run.d.sync += stalled.eq(0)
        with run.Elif(self.running & ~stalled & (self.need & starved | self.emit & self.full)):
            run.d.sync += [stalled.eq(1), self.stalls.eq(self.stalls + 1)]
        return m

    def _follow(self, m: Module) -> None:
        """Tell each distant lane what the pilot was told. Half of each way lies in the lane."""
        pilot, write = self._pilot, self._pilot.write
        timing = ("clear", "advance", "last_slot", "raw")
        told = {name: self._relayed(m, name, getattr(pilot, name)) for name in timing}
        # Each lane takes itself for the first.
        common = write.lane == protocol.ALL_LANES
        first = Cat(common.replicate(len(write.lane)), write.as_value()[8:])
        told["write"] = self._relayed(m, "write", first)
        for number, near in enumerate(self.lanes):
            far = near.signature.create() if self.parts else self._distant[number]
            m.submodules[f"lane_{number}"] = Copy("lane", far) if self.parts else far
            m.d.comb += [getattr(far, name).eq(values[number]) for name, values in told.items()]
            m.d.comb += [
                far.strobe.eq(registered(m, pilot.strobe & (common | (write.lane == number)))),
                far.word.eq(registered(m, near.word)),
                near.output.eq(registered(m, far.output)),
                near.active.eq(registered(m, far.active)),
            ]
        recent = Signal(2 * self._layout.distance - 1)
        m.d.sync += [
            recent.eq(Cat(pilot.advance, recent)),
            self.arrived.eq(~(pilot.advance | recent.any())),
        ]

    def _relayed(self, m: Module, name: str, value: Value) -> list[Value]:
        """`value` a clock later, for each lane. One wire to all would wind round the chip."""
        late = []
        for first in range(0, len(self.lanes), _RELAYED):
            m.submodules[f"relay_{name}_{first}"] = relay = Module()
            late += [registered(relay, value)] * _RELAYED
        return late

    def _load(self, m: Module) -> tuple[Signal, Signal]:
        """Gather the down stream's bytes into writes, each with a strobe."""
        write, strobe = Signal(WRITE, reset_less=True), Signal()
        size = WRITE.size // 8
        count = Signal(range(size))
        m.d.sync += strobe.eq(0)
        with m.If(self.down.valid & self.down.ready & ~self.running):
            m.d.sync += [
                write.eq(Cat(write.as_value()[8:], self.down.payload)),
                count.eq(Mux(count == size - 1, 0, count + 1)),
                strobe.eq(count == size - 1),
            ]
        return write, strobe

    def _walk(self, m: Module, go: Value, moved: Value, size: Value | int) -> tuple[Signal, ...]:
        """While `go`, visit each of the `size` bytes of each active lane, one for each `moved`.

        Gives the lane, the byte, whether a byte is wanted, and whether all have been visited.
        """
        lane, byte = Signal(range(len(self.lanes))), Signal(3)
        wanted, done = Signal(), Signal()
        active = Cat(lane.active for lane in self.lanes).bit_select(lane, 1)
        with m.If(go & ~done):
            m.d.comb += wanted.eq(active)
            with m.If(~active | moved & (byte == size - 1)):
                last = lane == len(self.lanes) - 1
                m.d.sync += [byte.eq(0), lane.eq(Mux(last, 0, lane + 1)), done.eq(last)]
            with m.Elif(moved):
                m.d.sync += byte.eq(byte + 1)
        return lane, byte, wanted, done

    def _feed(self, m: Module, step: Value, last_slot: Value) -> tuple[Value, Value]:
        """Fill each lane's word: whether they are full, and whether the host is late with them."""
        streamed, tone = self._controls.streamed, self._tone.words
        # With one slot the next reader is known, so its word can be fetched ahead.
        go = self.running & streamed & (self.need & self.arrived if self._layout.slots > 1 else 1)
        chosen, _, wanted, done = self._walk(m, go, self.down.valid, len(self._pilot.word) // 8)
        with m.If(wanted):
            m.d.comb += self.down.ready.eq(1)
        made, offered = [tone.payload.as_unsigned()], tone.valid & ~tone.ready
        if self._layout.distance:  # the generator's last sum has no time for the way to every lane
            made, offered = self._relayed(m, "tone", made[0]), registered(m, offered) & offered
        for number, lane in enumerate(self.lanes):
            word = Signal.like(lane.word, reset_less=True)
            m.d.comb += lane.word.eq(self._attached.electrodes(m, word) if self._attached else word)
            with m.If(~streamed):
                m.d.sync += word.eq(made[number])
            with m.Elif(wanted & self.down.valid & (chosen == number)):
                m.d.sync += word.eq(Cat(word[8:], self.down.payload))
        used, toned = step & self.need, Signal()
        with m.If(used):
            m.d.sync += done.eq(0)
        m.d.comb += tone.ready.eq(used & last_slot)
        m.d.sync += toned.eq(offered)

        # The inbox gives a byte every other clock, so only a longer wait is the host's doing.
        waited = Signal(3)
        m.d.sync += waited.eq(Cat(wanted & ~self.down.valid, waited))
        return Mux(streamed, done, toned), waited.all()

    def _drain(self, m: Module, step: Value) -> Value:
        """Send the identity, then each active lane's words: whether the present ones are out."""
        identity = self._identity
        told = Signal(range(len(identity) + 1))
        known = told == len(identity)
        raw_size, size = self._sizes
        go = self.running & known & self.emit & self.arrived
        lane, byte, wanted, done = self._walk(
            m, go, self.up.ready, Mux(self._controls.raw, raw_size, size)
        )
        output = Array(each.output for each in self.lanes)[lane]
        with m.If(known):
            m.d.comb += [self.up.valid.eq(wanted), self.up.payload.eq(output >> 8 * byte[:2])]
        with m.Else():
            letters = Const(int.from_bytes(identity, "little"), 8 * len(identity))
            m.d.comb += [self.up.valid.eq(1), self.up.payload.eq(letters.word_select(told, 8))]
            m.d.sync += told.eq(told + self.up.ready)
        with m.If(step):
            m.d.sync += done.eq(0)
        return done
