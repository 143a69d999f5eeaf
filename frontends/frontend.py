"""All that the rest of neuroadc knows about an architecture."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from amaranth.hdl import Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.analog_models.loadables import Loadables, Loads
from neuroadc.base.kernel import inline
from neuroadc.frontends.parameters import Parameters
from neuroadc.hdl.stage import Stage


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


class Probe(NamedTuple):
    """A signal that the closed-loop bench compares with the model, whenever `strobe` is high.

    With no strobe it is read with each raw code.
    """

    value: Value
    strobe: Value | None = None


class Control(wiring.Component):
    """The chip's digital logic, from the comparators to the raw codes.

    Each port comes with its description, for the export's port table. A port that the `Core` has
    too is one of the chip's wires, and is connected to it by name. Any other input is a setting,
    which `Die.loads` gives under the port's name.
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


class Core(wiring.Component):
    """The emulated analog circuit. It sees the back-end through the chip's `wires` alone.

    It raises `take` once a sample, to consume `inputs`. `flags` is read with each raw code.
    """

    def __init__(self, spec: Spec, wires: Mapping[str, wiring.Member]) -> None:
        self.wires = tuple(wires)
        self.probes: dict[str, Probe] = {}
        inputs = In(signed(INPUT_BITS)).array(len(spec.input_lsbs))
        super().__init__({"inputs": inputs, "take": Out(1), "flags": Out(2), **wires})


class Modulator(Protocol):
    """A closed loop in software. It keeps its state, so block size changes nothing."""

    def process(
        self,
        inputs: NDArray[np.int32],
        raw: NDArray[np.int64],
        flags: NDArray[np.uint8],
        trace: NDArray[np.int64],
    ) -> None:
        """Fill `raw` and `flags`, one for each column of `inputs`.

        Unless `trace` is empty, the integer model also fills a row of it for each probe.
        """


@inline
def record(trace: NDArray[np.int64], sample: int, values: tuple[int, ...]) -> None:
    """Enter one sample's probes in a model's trace."""
    for row in range(len(values)):
        trace[row, sample] = values[row]


class Die(Protocol):
    """One channel's mismatch and noise."""

    @property
    def loads(self) -> Loads:
        """A value for each loadable of the core and each setting of the control."""

    def model(self) -> Modulator:
        """The integer model, bit-exact with the gateware under `loads`."""

    def float_model(self) -> Modulator:
        """The same die in float64, from the circuit's values."""


class Frontend(ABC):
    """An architecture with its parameters. Its package exports the subclass as `FRONTEND`.

    What the gateware looks like may depend only on structure (order, widths, rates), never on a
    `flaw` key, so that every die and `--ideal` run on one bitstream.
    """

    parameter_class: ClassVar[type[Parameters]]
    #: The names of the control's and the core's probes, in the order of the model's trace rows.
    probes: tuple[str, ...]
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

    def facts(self) -> dict[str, Any]:
        """What the design works out to, beyond its keys: numbers and lists, by name."""
        return {}

    @abstractmethod
    def control(self) -> Control:
        """New gateware for the chip's digital logic."""

    @abstractmethod
    def core(self, loadables: Loadables) -> Core:
        """New gateware for the analog circuit."""

    @abstractmethod
    def die(self, rng: np.random.Generator, level: float) -> Die:
        """Draw a die. Slow analog states start settled on an input of `level` volts."""
