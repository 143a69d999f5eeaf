"""A design's circuit and back-end, taken through the compiler, and the dies that run on it."""

import threading
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from amaranth.hdl import Fragment
from amaranth.lib import wiring

from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.compiler.formats import Formats
from neuroadc.analog_models.compiler.gateware import Core, check_outputs
from neuroadc.analog_models.compiler.integers import IntegerLowering
from neuroadc.analog_models.compiler.loop import Loop, Sample
from neuroadc.analog_models.compiler.lowering import FloatLowering, Twins
from neuroadc.analog_models.compiler.schedule import Schedule, choose_schedule
from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.loadables import Loadables, Loads
from neuroadc.analog_models.program import Load
from neuroadc.analog_models.signals import Signal
from neuroadc.base.errors import DesignError
from neuroadc.frontends.modulator import Form, LoopKernel
from neuroadc.hdl.models import ELABORATING, Netlist


class Architecture(Protocol):
    """What the compiler needs of a `Frontend`."""

    spec: Any
    parameters: Any

    def control(self) -> Any: ...
    def circuit(self, c: Circuit) -> None: ...
    def settings(self) -> dict[str, int]: ...
    def without_flaws(self) -> "Architecture": ...


class _Described(NamedTuple):
    circuit: Circuit
    signals: list[Signal]

    @property
    def structure(self) -> list[Any]:
        """All about it but its values."""
        numbers = {signal: number for number, signal in enumerate(self.signals)}
        return [
            (
                (signal._kind, signal._pin, np.shape(signal._value), signal._wire is None),
                signal._value if signal._kind in ("ratio", "input") else None,
                [numbers[arg] for arg in signal._args],
            )
            for signal in self.signals
        ]


class Die(NamedTuple):
    """One channel's mismatch and noise."""

    compiled: "Compiled"
    twins: Twins

    @property
    def loads(self) -> Loads:
        """A value for each loadable of the core and each setting of the back-end."""
        loads = self.compiled.gateware_loads
        values = {name: load.values(self.twins) for name, load in loads.items() if load.values}
        return {**values, **self.compiled.settings}


class Compiled:
    """Refuses a wrong circuit at once. Kernels and the schedule are made when first needed."""

    def __init__(self, frontend: Architecture) -> None:
        self._frontend, self._spec = frontend, frontend.spec
        self._lock = threading.RLock()
        self._kernels: dict[Form, LoopKernel] = {}
        self.backend = Netlist(frontend.control)
        self.ports = dict(self.backend.top.signature.members)
        self.settings = {name: int(value) for name, value in frontend.settings().items()}
        own = self._describe(frontend)
        self._structure = own.structure
        self._lower(own)
        if self.lowering.derives:
            self._lower_without_flaws(own)
        self._check_ports()
        check_outputs(self.program.outputs, self.program.lines)
        self._loop(self.program).check()

    def die(self, rng: np.random.Generator, level: float = 0.0) -> Die:
        """Draw a die. Slow analog states start settled on an input of `level` volts."""
        drawn = self._describe(self._frontend, rng, level)
        if drawn.structure != self._structure:
            raise DesignError("a die has other parts than the nominal one; only values may differ")
        return Die(self, self._checked(drawn))

    def kernel(self, form: Form) -> LoopKernel:
        """The closed loop in software."""
        with self._lock:
            if form not in self._kernels:
                program, own = self.program, form.exact or form.traced
                if form.exact:
                    given = *self._nominal, self._spec.input_lsbs
                    program = FloatLowering(*given, peaks=self.formats.peaks).program()
                sample = self._loop(program).sample(traced=form.traced) if own else self.sample
                self._kernels[form] = LoopKernel(sample, list(program.inputs.values()), form)
            return self._kernels[form]

    def core(self, loadables: Loadables) -> Core:
        """New gateware for the analog circuit."""
        return Core(self.schedule[0], self.ports, loadables)

    @cached_property
    def sample(self) -> Sample:
        """The integer loop's arithmetic."""
        return self._loop(self.program).sample()

    @cached_property
    def schedule(self) -> tuple[Schedule, str]:
        """The gateware's timing, and why it was chosen."""
        keys, acting = self._frontend.parameters, self.sample.acting
        if keys.multipliers is None:
            return choose_schedule(self.program, acting, self._spec.rate, keys.channels)
        count = 0 if keys.multipliers == "all" else keys.multipliers
        return Schedule(self.program, acting, count), "the key `multipliers` says so"

    @cached_property
    def gateware_loads(self) -> dict[str, Load]:
        """What the core asks to be loaded, by name."""
        with ELABORATING:
            core = self.core(Loadables())
            Fragment.get(core, None)  # or Amaranth would warn that it was left out of a design
        return core.loads

    def _describe(
        self, frontend: Architecture, rng: np.random.Generator | None = None, level: float = 0.0
    ) -> _Described:
        ports = {
            name: (len(getattr(self.backend.top, name)), member.flow is wiring.Out)
            for name, member in self.ports.items()
        }
        circuit = Circuit(ports, self._spec.rate, rng, level)
        frontend.circuit(circuit)
        return _Described(circuit, circuit._finish())

    def _lower(self, nominal: _Described) -> None:
        spec, (circuit, signals) = self._spec, nominal
        writes: dict[Signal, list[Signal]] = {state: [] for state in circuit._states}
        for state, value in (pair for event in circuit._events for pair in event.writes.items()):
            writes.get(state, []).append(value)
        ranges = [lsb * 2 ** (INPUT_BITS - 1) for lsb in spec.input_lsbs]
        floor = spec.noise_floor or spec.input_lsbs[0]
        self._nominal, self.formats = (
            nominal,
            Formats(signals, writes, ranges, spec.full_scale, floor),
        )
        self.lowering = IntegerLowering(circuit, signals, spec.input_lsbs, formats=self.formats)
        self.program = self.lowering.program()
        self._checked(nominal)

    def _lower_without_flaws(self, own: _Described) -> None:
        """Take the flawless design's formats where they will do, so one bitstream runs both."""
        try:
            ideal = self._describe(self._frontend.without_flaws())
            if ideal.structure == self._structure:
                self._lower(ideal)
                self._checked(self._describe(self._frontend, np.random.default_rng(0)))
        except DesignError:
            self._lower(own)

    def _checked(self, die: _Described) -> Twins:
        twins = dict(zip(self._nominal.signals, die.signals, strict=True))
        for load in self.program.loads:
            assert load.values
            load.values(twins)
        return twins

    def _check_ports(self) -> None:
        for name, member in self.ports.items():
            if member.flow is wiring.In and name not in (*self.program.outputs, *self.settings):
                raise DesignError(
                    f"nothing drives the back-end's input `{name}`: call `circuit.drive` for it, "
                    "or give it a value in `settings`"
                )
        for name in self.settings:
            if name not in self.ports or self.ports[name].flow is wiring.Out:
                raise DesignError(f"`settings` gives `{name}`, which is no input of the back-end")

    def _loop(self, program: Any) -> Loop:
        return Loop(program, self.backend, self.settings, self._spec.clocks)
