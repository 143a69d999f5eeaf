"""All that the rest of neuroadc knows about an architecture."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from amaranth.hdl import Module, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.compiler.gateware import Core, Probe
from neuroadc.analog_models.loadables import Loadables
from neuroadc.analog_models.ntf import Floats
from neuroadc.frontends.compiled import Compiled, Die
from neuroadc.frontends.parameters import Electrode, Parameters, without_flaws
from neuroadc.hdl.stage import Stage

__all__ = ["Control", "Core", "Frontend", "Probe", "Spec"]


@dataclass(frozen=True, kw_only=True)
class Spec:
    """An architecture's rates and scales. Volts are input-referred."""

    #: Modulator samples per second, and the back-end's clocks for each, whatever the data.
    rate: float
    clocks: int
    #: The signal band in Hz.
    band: tuple[float, float]
    #: The largest input that converts, in volts peak.
    full_scale: float
    #: Volts per LSB of the stimulus word: the differential input's, then the common mode's if
    #: the architecture models it.
    input_lsbs: tuple[float, ...]
    #: Modulator samples for each word of the stimulus stream; a power of two.
    interpolation: int
    #: Width and volts per LSB of a raw code.
    raw_bits: int
    raw_lsb: float
    #: Raw code `n` shows the core's input sample `n - delay`.
    delay: float
    #: Seconds until the loop has settled after reset.
    settling: float
    #: Elements of the unit-element DAC, whose selects are the probe `select`; 0 if there is none.
    elements: int = 0
    #: The corner in Hz of an amplifier that weakens the low end of `band`.
    high_pass: float = 0.0
    #: What a user should know of this design's limits; each run repeats it.
    notes: tuple[str, ...] = ()
    #: Volts rms in one sample that rounding must stay well under; if 0, the stimulus's LSB.
    noise_floor: float = 0.0
    #: What a saturated state means, if a run should say when that first happened.
    saturation: str = ""


class Control(wiring.Component):
    """The chip's digital logic, from the comparators to the raw codes.

    Each port comes with its description, for the export's port table. A port that the circuit
    names is one of the chip's wires. Any other input is a setting.
    """

    def __init__(self, raw_bits: int, ports: Mapping[str, tuple[wiring.Member, str]]) -> None:
        ports = {
            **ports,
            "raw": (Out(signed(raw_bits)), "Modulator-rate code, two's complement."),
            "raw_valid": (Out(1), "High for one clock with each `raw`."),
            "overload": (Out(1), "With `raw_valid`: the converter is at the end of its range."),
        }
        self.docs = {name: doc for name, (_, doc) in ports.items()}
        self.probes: dict[str, Probe] = {}
        super().__init__({name: member for name, (member, _) in ports.items()})

    def pass_through(self, m: Module, inner: wiring.Component) -> None:
        """Join each port of `inner` to this one's of the same name."""
        for name, member in inner.signature.members.items():
            theirs, ours = getattr(inner, name), getattr(self, name)
            m.d.comb += ours.eq(theirs) if member.flow is Out else theirs.eq(ours)


class Frontend(ABC):
    """An architecture with its parameters. Its package exports the subclass as `FRONTEND`.

    What the gateware looks like may depend only on structure (order, widths, rates), never on a
    `flaw` key, so that every die and `--ideal` run on one bitstream.
    """

    parameter_class: ClassVar[type[Parameters]]
    #: For each key that can name a file: from its value and the design's folder, what to keep.
    files: ClassVar[Mapping[str, Callable[[Any, Path | None], Any]]] = {}
    spec: Spec
    #: None where raw codes are the output.
    decimator: Stage | None

    def __init__(self, parameters: Any) -> None:
        self.parameters = parameters

    @property
    def code_bits(self) -> int:
        """Width of an output code."""
        return self.decimator.output_bits if self.decimator else self.spec.raw_bits

    @property
    def ratio(self) -> int:
        """Modulator samples for each output code."""
        return self.decimator.ratio if self.decimator else 1

    @property
    def on_pins(self) -> bool:
        """Whether the analog half is a real chip, and not emulated."""
        return bool(self.parameters.analog == "pins")

    @property
    def electrode(self) -> Electrode | None:
        """What stands between the source and the circuit, if anything does."""
        keys: Electrode = self.parameters.electrode
        return keys if keys.is_there else None

    def facts(self) -> dict[str, Any]:
        """What the design works out to, beyond its keys: numbers and lists, by name."""
        return {}

    def shaped_noise(self, frequencies: Floats) -> Floats | None:
        """The raw codes' quantization noise in V²/Hz, if an NTF predicts it."""
        return None

    @abstractmethod
    def control(self) -> Control:
        """New gateware for the chip's digital logic."""

    @abstractmethod
    def circuit(self, c: Circuit) -> None:
        """Describe the analog core. It is called once for each die."""

    def settings(self) -> dict[str, int]:
        """A value for each input of the control that the circuit does not drive."""
        return {}

    def without_flaws(self) -> "Frontend":
        """The same with no noise, mismatch or nonlinearity."""
        return type(self)(without_flaws(self.parameters))

    @cached_property
    def compiled(self) -> Compiled:
        """The circuit and the control, ready to run."""
        return Compiled(self)

    @property
    def emulator_clocks(self) -> int:
        """The gateware's clocks for a sample: the back-end's, and those in which it waits."""
        return self.compiled.schedule[0].clocks

    def core(self, loadables: Loadables) -> Core:
        """New gateware for the analog circuit."""
        return self.compiled.core(loadables)

    def die(self, rng: np.random.Generator, level: float) -> Die:
        """Draw a die. Slow analog states start settled on an input of `level` volts."""
        return self.compiled.die(rng, level)
