"""The whole digital chip: every channel's back-end, and perhaps the SPI readout."""

from collections.abc import Mapping, Sequence

from amaranth.hdl import Array, Cat, Const, Module, Mux, ResetInserter, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from neuroadc.base.errors import DesignError
from neuroadc.frontends.cancelling import SETTING_DOCS, Cancelling, canceller_of
from neuroadc.frontends.frontend import Frontend
from neuroadc.hdl.bank import Aligner, DecimatorBank, lanes_for
from neuroadc.hdl.gather import FlagGatherer
from neuroadc.hdl.readout.gateware import PINS, Readout
from neuroadc.hdl.readout.layout import ReadoutMap

#: The flags of a frame's word, from bit 0 up. Only an emulated core can tell the first.
FLAGS = ("saturated", "overload", "unsure")
_RAW = ("raw", "raw_valid", "overload")
#: The clocks that the readout needs for a frame, beyond one for each channel.
_FRAMING = 2


def port_of(channel: int, name: str) -> str:
    """What the chip calls a channel's port."""
    return f"ch{channel}_{name}"


class Converters(wiring.Component):
    """The back-ends of all channels, in step. They share their settings and `code_valid`."""

    def __init__(self, frontend: Frontend, channels: int, wires: Sequence[str]) -> None:
        self._frontend, spec, stage = frontend, frontend.spec, frontend.decimator
        self._controls = [frontend.control() for _ in range(channels)]
        canceller = canceller_of(frontend)
        self._cancellers = [Cancelling(canceller) for _ in range(channels)] if canceller else []
        # A slow comparator may move a sample by up to its own length.
        spare = channels + _FRAMING + spec.clocks
        #: How many channels share each decimator.
        self.lanes = lanes_for(stage, channels, spec.clocks, spare) if stage else []
        first = self._controls[0]
        members = {n: member for n, member in first.signature.members.items() if n not in _RAW}
        #: The ports of a back-end's control that each channel has for itself.
        self.own = [n for n, member in members.items() if n in wires or member.flow is Out]
        ports = {n: (member, first.docs[n]) for n, member in members.items() if n not in self.own}
        results = {
            "code": (Out(signed(frontend.code_bits)), "Output sample, two's complement."),
            "overload": (
                Out(1),
                "`code` is from the end of the range, or a conversion was missed.",
            ),
        }
        if canceller:
            inner = self._cancellers[0].signature.members
            ports |= {name: (inner[name], doc) for name, doc in SETTING_DOCS.items()}
            results["unsure"] = Out(1), "`code` may hold an artifact, or a false one."
        #: What each channel gives with `code_valid`.
        self.results = list(results)
        each = {name: (members[name], first.docs[name]) for name in self.own} | results
        ports |= {port_of(c, name): port for c in range(channels) for name, port in each.items()}
        ports["code_valid"] = Out(1), "High for one clock with the codes and flags of all channels."
        self.docs = {name: doc for name, (_, doc) in ports.items()}
        super().__init__({name: member for name, (member, _) in ports.items()})

    def each(self, name: str) -> list[Value]:
        """The port `name` of every channel."""
        return [getattr(self, port_of(c, name)) for c in range(len(self._controls))]

    def elaborate(self, platform: object) -> Module:
        m, frontend, controls = Module(), self._frontend, self._controls
        channels, bits = len(controls), frontend.spec.raw_bits
        for channel, control in enumerate(controls):
            m.submodules[f"control{channel}"] = control
            for name in (name for name in control.signature.members if name not in _RAW):
                _join(
                    m,
                    control,
                    name,
                    getattr(self, port_of(channel, name) if name in self.own else name),
                )
        m.submodules.samples = samples = Aligner(channels, bits + 1)
        m.d.comb += [
            samples.data_in.eq(Cat(Cat(control.raw, control.overload) for control in controls)),
            samples.valid_in.eq(Cat(control.raw_valid for control in controls)),
        ]
        words = [samples.data_out.word_select(channel, bits + 1) for channel in range(channels)]
        codes, valid = Cat(word[:-1] for word in words), samples.valid_out
        overloads = Cat(word[-1] for word in words) | samples.stale
        if frontend.decimator:
            m.submodules.decimators = bank = DecimatorBank(frontend.decimator, self.lanes)
            m.submodules.codes = gathered = Aligner(channels, frontend.code_bits)
            m.submodules.overloads = flags = FlagGatherer(channels, frontend.ratio)
            m.d.comb += [bank.data_in.eq(codes), bank.valid_in.eq(valid)]
            m.d.comb += [gathered.data_in.eq(bank.data_out), gathered.valid_in.eq(bank.valid_out)]
            m.d.comb += [
                flags.flags.eq(overloads),
                flags.put.eq(valid),
                flags.get.eq(self.code_valid),
            ]
            codes, valid, overloads = gathered.data_out, gathered.valid_out, flags.gathered
        results = [codes.word_select(channel, frontend.code_bits) for channel in range(channels)]
        for channel, canceller in enumerate(self._cancellers):
            m.submodules[f"canceller{channel}"] = canceller
            for name in SETTING_DOCS:
                _join(m, canceller, name, getattr(self, name))
            _join(m, canceller, "unsure", self.each("unsure")[channel])
            m.d.comb += [canceller.data_in.eq(results[channel]), canceller.valid_in.eq(valid)]
            results[channel] = canceller.data_out
        m.d.comb += [port.eq(code) for port, code in zip(self.each("code"), results, strict=True)]
        m.d.comb += Cat(self.each("overload")).eq(overloads)
        m.d.comb += self.code_valid.eq(self._cancellers[0].valid_out if self._cancellers else valid)
        return m


def _join(m: Module, block: wiring.Component, name: str, outer: Value) -> None:
    inner = getattr(block, name)
    m.d.comb += outer.eq(inner) if block.signature.members[name].flow is Out else inner.eq(outer)


class SpiChip(wiring.Component):
    """The converters behind the readout, which has their settings and takes their codes."""

    def __init__(self, converters: Converters, plan: ReadoutMap, clocks: int) -> None:
        """`clocks` pass from one code to the next."""
        if plan.channels + _FRAMING > clocks:
            raise DesignError(
                f"the readout takes a clock for each channel and {_FRAMING} more, and a code lasts "
                f"{clocks}: use {clocks - _FRAMING} channels or fewer, or more clocks for a sample"
            )
        self._converters, self._readout = converters, Readout(plan)
        inner = {"code_valid", *(setting.name for setting in plan.settings)}
        inner |= {port_of(c, name) for c in range(plan.channels) for name in converters.results}
        self._passed = [name for name in converters.signature.members if name not in inner]
        ports: Mapping[str, tuple[wiring.Member, str]] = PINS | {
            name: (converters.signature.members[name], converters.docs[name])
            for name in self._passed
        }
        self.docs = {name: doc for name, (_, doc) in ports.items()}
        super().__init__({name: member for name, (member, _) in ports.items()})

    def elaborate(self, platform: object) -> Module:
        m, converters, readout = Module(), self._converters, self._readout
        channels, stopped = readout.plan.channels, Signal()
        m.submodules.converters = ResetInserter(stopped)(converters)
        m.submodules.readout = readout
        for block, names in ((converters, self._passed), (readout, PINS)):
            for name in names:
                _join(m, block, name, getattr(self, name))
        for setting in readout.plan.settings:
            _join(m, converters, setting.name, getattr(readout.settings, setting.name))

        # Channel 0 goes in the clock of `code_valid`. Codes hold; the flags must be kept.
        flags = [
            Cat(
                converters.each(name)[c] if name in converters.results else Const(0)
                for name in FLAGS
            )
            for c in range(channels)
        ]
        words = [Cat(flag, code) for flag, code in zip(flags, converters.each("code"), strict=True)]
        word, valid = words[0], converters.code_valid
        if channels > 1:
            turn = Signal(range(channels))
            overloads = Signal(channels - 1)
            with m.If(converters.code_valid):
                m.d.sync += overloads.eq(Cat(converters.each("overload")[1:]))
            words[1:] = [
                Cat(w[0], kept, w[2:]) for w, kept in zip(words[1:], overloads, strict=True)
            ]
            word, valid = Signal(len(word)), valid | (turn != 0)
            m.d.comb += word.eq(Array(words)[turn])
            m.d.sync += turn.eq(Mux(valid & ~stopped & (turn != channels - 1), turn + 1, 0))
        m.d.comb += [
            stopped.eq(~readout.running),
            readout.flags.eq(word[: len(FLAGS)]),
            readout.code.eq(word[len(FLAGS) :]),
            readout.valid.eq(valid),
        ]
        return m
