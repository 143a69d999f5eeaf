"""Your own chip: keys, a circuit and a back-end in one class. See docs/own-chip.md."""

import re
import sysconfig
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import pydantic
from amaranth.hdl import Module, Shape
from amaranth.lib import wiring

from neuroadc.analog_models.circuit import Circuit
from neuroadc.analog_models.compiler.logic import plain_name
from neuroadc.analog_models.signals import Signal
from neuroadc.base.errors import DesignError, InputError, NeuroadcError
from neuroadc.base.units import parse_quantity
from neuroadc.frontends import parameters
from neuroadc.frontends.compiled import Compiled
from neuroadc.frontends.converter import Converter, decimator_of, spec_of
from neuroadc.frontends.frontend import Control, Frontend
from neuroadc.hdl.models import Netlist

_UNITS = ("", "V", "Hz", "s", "F", "S", "A", "H", "Ohm", "V/rtHz", "dB")
#: Names that the gateware round a back-end uses.
_TAKEN = {"clk", "rst", "code", "code_valid", "trigger", "unsure", "direct", "active", "word"}
_TAKEN |= {"need", "inputs", "take", "flags", "wait", "wires", "probes", "loads", "waits", "docs"}


class _Key(NamedTuple):
    kind: Any
    value: Any
    field: Any


def _kind(value: Any, choices: Sequence[Any]) -> Any:
    """A key's type, from its value: `"1kHz"` is a quantity in Hz, and `"1%"` or 0.01 a ratio."""
    if choices:
        return Literal[tuple(choices)]
    if isinstance(value, list | tuple):
        return tuple[_kind(value[0], ()) if value else float, ...]  # type: ignore[misc]
    if isinstance(value, int):
        return type(value)
    for unit in ("Vrms",) if str(value).endswith("Vrms") else _UNITS:
        with suppress(InputError):
            parse_quantity(value, unit)
            return Annotated[float, parameters.in_unit(unit)]
    raise DesignError(f"{value!r} is no number or quantity; a key of words needs its `choices`")


def key(value: Any, doc: str = "", *, choices: Sequence[Any] = ()) -> Any:
    """A key of a `Chip`: a number, a quantity like `"1kHz"`, a list, or one of `choices`."""
    return _Key(_kind(value, choices), value, parameters.key(doc, value, validate_default=True))


def flaw(value: Any, doc: str = "", *, ideal: Any = 0.0) -> Any:
    """A key for noise, mismatch or nonlinearity, which is `ideal` under `--ideal`."""
    kind = _kind(float(value) if type(value) is int else value, ())
    with suppress(InputError):
        ideal = pydantic.TypeAdapter(kind).validate_python(ideal)
    return _Key(kind, value, parameters.flaw(doc, ideal))


class Chip:
    """A converter of your own. Declare its keys with `key` and `flaw`, and write three methods.

    In them, `self.NAME` is a key's value in SI units.
    """

    def converter(self) -> Converter:
        """Its rates and scales."""
        raise DesignError(f"{type(self).__name__} needs a method `converter(self)`")

    def circuit(self, c: Circuit) -> None:
        """Describe its analog core in `c`. This is called once for each die."""
        raise DesignError(f"{type(self).__name__} needs a method `circuit(self, c)`")

    def backend(self) -> wiring.Component:
        """New gateware for its digital logic, with the outputs `raw` (signed) and `raw_valid`."""
        raise DesignError(f"{type(self).__name__} needs a method `backend(self)`")

    def settings(self) -> dict[str, int]:
        """A value for each input of the back-end that the circuit does not drive."""
        return {}


@contextmanager
def users_traceback() -> Iterator[None]:
    """Turns an exception in a user's code into an error that shows their own frames."""
    ours = [Path(__file__).parents[1] / part for part in ("frontends", "analog_models", "hdl")]
    ours += [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib")]
    try:
        yield
    except NeuroadcError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [f for f in frames if not any(map(Path(f.filename).is_relative_to, ours))]
        own = [frame for frame in own if not frame.filename.startswith("<frozen")]
        lines = ["in the chip's own code:\n", *traceback.format_list(own)]
        said = "".join([*lines, *traceback.format_exception_only(error)])
        raise DesignError(said.rstrip()) from error


class _ChipControl(Control):
    """A user's back-end, with an `overload` if it has none."""

    def __init__(self, inner: Any) -> None:
        if not isinstance(inner, wiring.Component):
            raise DesignError("`backend` must give an Amaranth `wiring.Component`")
        self._inner, members, docs = inner, inner.signature.members, getattr(inner, "docs", {})
        for name, member in members.items():
            if not member.is_port or member.dimensions or not re.fullmatch(r"\w+", name, re.ASCII):
                raise DesignError(f"the back-end's port `{name}` must be a plain `In` or `Out`")
            if name in _TAKEN:
                raise DesignError(f"a back-end's port cannot be called `{name}`; rename it")
        for name in ("raw", "raw_valid"):
            if name not in members or members[name].flow is not wiring.Out:
                raise DesignError(f"the back-end needs an output `{name}`")
        if not Shape.cast(members["raw"].shape).signed:
            raise DesignError("the back-end's `raw` must be signed, with 0 at mid-range")
        super().__init__(len(inner.raw), {n: (m, docs.get(n, "")) for n, m in members.items()})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.logic = self._inner
        self.pass_through(m, self._inner)
        return m


class ChipFrontend(Frontend):
    """A `Chip` as an architecture."""

    chip: ClassVar[type[Chip]]
    #: The chip's own value for each of its flaws.
    flaws: ClassVar[dict[str, Any]]

    def __init__(self, p: parameters.DecimatorKeys) -> None:
        super().__init__(p)
        with users_traceback():
            self._chip = self.chip()
            vars(self._chip).update(p)
            converter, raw_bits = self._chip.converter(), len(Netlist(self.control).top.raw)
        if not isinstance(converter, Converter):
            raise DesignError("`converter` must give a `neuroadc.Converter`")
        if p.clocks_per_sample not in (None, converter.clocks):
            raise DesignError(
                f"this chip has {converter.clocks} clocks in a sample, whatever "
                "`clocks_per_sample` is; use `self.clocks_per_sample` in its `converter`"
            )
        self.spec, self.decimator = (
            spec_of(converter, raw_bits),
            decimator_of(converter, raw_bits, p),
        )

    @cached_property
    def compiled(self) -> Compiled:
        with users_traceback():
            return Compiled(self)

    def control(self) -> Control:
        return _ChipControl(self._chip.backend())

    def settings(self) -> dict[str, int]:
        return self._chip.settings()

    def circuit(self, c: Circuit) -> None:
        """The chip's own, with a probe on each state."""
        with users_traceback():
            self._chip.circuit(c)
        taken = {*_TAKEN, *c._ports, "stimulus", *(n for e in c._events for n in e.probes)}
        for event in c._events:
            for state, value in event.writes.items():
                if isinstance(state, Signal) and (name := plain_name(state._name)) not in taken:
                    event.probes[name] = value
                    taken.add(name)


@cache
def frontend_class(chip: type[Chip]) -> type[ChipFrontend]:
    """The architecture that `chip` describes."""
    declared = {name: found for name in dir(chip) if isinstance(found := getattr(chip, name), _Key)}
    order = [name for base in reversed(chip.__mro__) for name in vars(base) if name in declared]
    fields: dict[str, Any] = {name: (declared[name].kind, declared[name].field) for name in order}
    keys = pydantic.create_model(chip.__name__, __base__=parameters.DecimatorKeys, **fields)
    flaws = {name: one.value for name, one in declared.items() if one.field.json_schema_extra}
    members = {"chip": chip, "parameter_class": keys, "flaws": flaws}
    return type(chip.__name__, (ChipFrontend,), members)
