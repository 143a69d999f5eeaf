"""Designs: presets and design files, checked and turned into a `Frontend`."""

import difflib
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from neuroadc.base.cache import digest
from neuroadc.base.errors import DesignError
from neuroadc.frontends.architectures import (
    ChipFile,
    built_in,
    find_architecture,
    installed,
    of_class,
)
from neuroadc.frontends.cancelling import canceller_loads
from neuroadc.frontends.design_text import as_toml, decode, flat, keyword, nested, parse_toml
from neuroadc.frontends.frontend import Frontend
from neuroadc.frontends.parameters import Table

FORMAT_VERSION = 1
_HERE = Path(__file__).parent
_LARGEST_FILE = 1 << 20
#: The table in which a design file describes a chip that was written in Python.
_PYTHON = "python."
#: Files that are taken for a design, by their endings: what each is, and the key that names it.
_LOOP_FILES = {
    ".cir .sp .spi .spice .net .ckt": ("netlist", "netlist"),
    ".csv .tsv .mat .npy": ("matrix", "abcd"),
}


class Design:
    """A checked set of keys for one architecture. Immutable; get one from `load_design`."""

    def __init__(
        self,
        name: str,
        architecture: str,
        typed: Mapping[str, Any],
        preset: str | None = None,
        *,
        _chip: Any = None,
        _folder: Path | None = Path(),
        _before: Frontend | None = None,
    ) -> None:
        #: The preset's name, or the file's without its extension.
        self.name = name
        self.architecture = architecture
        #: The preset that it is, or started from.
        self.preset = preset
        #: For a user's own chip, its `ChipFile` or its class.
        self._chip = _chip
        frontend_class = find_architecture(architecture) if _chip is None else _of_chip(_chip)
        self._fields = dict(_fields(frontend_class.parameter_class))
        self._typed = {key: self._tidy(key, value) for key, value in typed.items()}
        for key in frontend_class.files.keys() & self._typed:
            try:
                self._typed[key] = frontend_class.files[key](self._typed[key], _folder)
            except DesignError as error:
                raise DesignError(f"{name}: {key}: {error}") from None
        try:
            parameters = frontend_class.parameter_class.model_validate(nested(self._typed))
        except ValidationError as error:
            raise DesignError(self._explain(error)) from None
        same = _before is not None and _before.parameters == parameters
        self._frontend: Frontend = _before if _before and same else frontend_class(parameters)
        self._frontend.compiled  # noqa: B018  refuses a wrong circuit
        canceller_loads(self._frontend)  # refuses what the canceller cannot do

    @property
    def channels(self) -> int:
        """How many channels it has."""
        return int(self["channels"])

    @property
    def modulator_rate(self) -> float:
        """Raw codes per second."""
        return self._frontend.spec.rate

    @property
    def band(self) -> tuple[float, float]:
        """The signal band in Hz."""
        return self._frontend.spec.band

    @property
    def full_scale(self) -> float:
        """The largest input that converts, in volts peak."""
        return self._frontend.spec.full_scale

    @property
    def facts(self) -> dict[str, Any]:
        """What the keys work out to: rates, widths, and what the architecture adds, like poles."""
        frontend = self._frontend
        return {
            "output_rate": frontend.spec.rate / frontend.ratio,
            "output_bits": frontend.code_bits,
            "band": list(self.band),
            "full_scale": self.full_scale,
            "system_clock": frontend.spec.rate * frontend.spec.clocks,
            **frontend.facts(),
        }

    def __getitem__(self, key: str) -> Any:
        """A key's value, in SI units. A key in a table is written `table.key`."""
        self._check_key(key)
        value: Any = self._frontend.parameters
        for part in key.split("."):
            value = getattr(value, part)
        return value

    def ideal(self) -> "Design":
        """The same design with no noise, mismatch or nonlinearity."""
        kept = {k: v for k, v in self._typed.items() if not self._fields[k].json_schema_extra}
        return self._with(kept)

    def replace(self, settings: Mapping[str, Any] | None = None, **more: Any) -> "Design":
        """The same design with some keys changed: `design.replace(mismatch="1%")`."""
        changes = dict(flat({**(settings or {}), **more}))
        return self._with({**self._typed, **changes})

    def to_toml(self) -> str:
        """A design file with every key, which depends on no preset."""
        lines = [f"format = {FORMAT_VERSION}", f"architecture = {as_toml(self.architecture)}"]
        for key, field in self._fields.items():
            value = self[key] if self._chip else self._typed.get(key, field.default)
            entry = f"# {key} is unset" if value is None else f"{key} = {as_toml(value)}"
            lines.append(f"{entry}  # {field.description}")
        if self._chip:  # all that a stored result needs to know of the code
            facts = {"modulator_rate": self.modulator_rate, **self.facts}
            if isinstance(self._chip, ChipFile):
                facts |= {"file": Path(self._chip.path).name, "digest": digest(self._chip.source)}
            lines += [f"{_PYTHON}{name} = {as_toml(value)}" for name, value in facts.items()]
        return "\n".join(lines) + "\n"

    def __iter__(self) -> Iterator[str]:
        """Its keys."""
        return iter(self._fields)

    def __eq__(self, other: object) -> bool:
        if type(other) is not Design:
            return NotImplemented
        return bool(self._frontend.parameters == other._frontend.parameters)

    def __hash__(self) -> int:
        return hash((self.architecture, self.channels))

    def __repr__(self) -> str:
        return f"<Design {self.name!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Design, _chip=self._chip), (
            self.name,
            self.architecture,
            self._typed,
            self.preset,
        )

    def _with(self, typed: Mapping[str, Any]) -> "Design":
        return Design(
            self.name,
            self.architecture,
            typed,
            self.preset,
            _chip=self._chip,
            _before=self._frontend,
        )

    def _check_key(self, key: str) -> None:
        if key not in self._fields:
            hint = _nearest(key, self._fields) or "`neuroadc designs --keys DESIGN` lists them."
            raise DesignError(f"{self.name} has no key {key!r}. {hint}")

    def _tidy(self, key: str, value: Any) -> Any:
        self._check_key(key)
        kind = self._fields[key].annotation
        if isinstance(value, bool) and {int, float} & {kind, *get_args(kind)}:
            raise DesignError(f"{self.name}: {key} = {as_toml(value)}, but it should be a number")
        if type(None) in get_args(kind) and keyword(value) in ("none", "unset"):
            return None
        if isinstance(value, str) and get_origin(kind) is Literal:
            return next((c for c in get_args(kind) if keyword(c) == keyword(value)), value)
        return value

    def _explain(self, error: ValidationError) -> str:
        first = error.errors()[0]
        key = ".".join(part for part in first["loc"] if isinstance(part, str))
        if first["type"] == "missing":
            return f"{self.name}: the key `{key}` is missing; set it, or start from a preset"
        if first["type"] == "value_error":
            return ": ".join(filter(None, [self.name, key, str(first["ctx"]["error"])]))
        reason = first["msg"].replace("Input should", "it should")
        return f"{self.name}: {key} = {self._typed.get(key, first['input'])!r}, but {reason}"


class _StoredDesign(Design):
    """A chip in Python, as a result keeps it: its keys and facts can be read, but it cannot run."""

    def __init__(self, name: str, architecture: str, typed: Mapping[str, Any], text: str) -> None:
        self.name, self.architecture, self.preset, self._text = name, architecture, None, text
        self._facts = {k[len(_PYTHON) :]: v for k, v in typed.items() if k.startswith(_PYTHON)}
        self._fields = {k: v for k, v in typed.items() if not k.startswith(_PYTHON)}

    def __getattr__(self, name: str) -> Any:
        if name not in ("_frontend", "_typed"):
            raise AttributeError(name)
        file = self._facts.get("file", "its .py file")
        raise DesignError(
            f"{self.name} is a chip in Python, and a stored design never runs code; name {file} "
            "itself as the design, and change its keys with --set"
        )

    modulator_rate = property(lambda self: self._facts["modulator_rate"])
    band = property(lambda self: tuple(self._facts["band"]))
    full_scale = property(lambda self: self._facts["full_scale"])
    facts = property(lambda self: dict(self._facts))

    def __getitem__(self, key: str) -> Any:
        self._check_key(key)
        return self._fields[key]

    def to_toml(self) -> str:
        return self._text

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and self._text == other.to_toml()

    __hash__ = Design.__hash__


def frontend_of(design: Design) -> Frontend:
    """The design's architecture object, which is not part of the public interface."""
    return design._frontend


def presets() -> dict[str, str]:
    """Each preset's name, with a line about it."""
    files = sorted((_HERE / "presets").glob("*.toml"))
    return {f.stem: f.read_text(encoding="utf-8").split("\n")[0].lstrip("# ") for f in files}


def paper_presets() -> list[str]:
    """The presets that are a paper's chip. The others' lines say that they have none."""
    return [name for name, line in presets().items() if not line.endswith("(no paper)")]


def preset_text(name: str) -> str | None:
    """A preset's file, with its comments; None if there is no such preset."""
    if name not in presets():
        return None
    return (_HERE / "presets" / f"{name}.toml").read_text(encoding="utf-8")


def load_design(design: "str | os.PathLike[str] | Design | type") -> Design:
    """The design that a preset's name, a TOML file, or a `Chip` or its Python file stands for."""
    if isinstance(design, Design):
        return design
    if isinstance(design, type):
        return _own_chip(design.__name__, design)
    name = os.fspath(design)
    if isinstance(design, str) and (text := preset_text(name)) is not None:
        return Design(name, *_resolve(text, name)[:2], preset=name)
    path = Path(name)
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE + 1)
        if len(content) > _LARGEST_FILE:
            raise DesignError(f"{name} is over 1 MB, so it is not a design file")
        text = decode(content)
    except FileNotFoundError:
        if name in installed():
            return Design(name, name, getattr(find_architecture(name), "flaws", {}))
        hint = _preset_hint(name)
        raise DesignError(f"{name!r} is neither a preset nor a file. {hint}") from None
    except OSError as error:
        raise DesignError(f"cannot read the design file {name}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise DesignError(
            f"{name} is not a text file; a design file is TOML{_loop_hint(path)}"
        ) from None
    if path.suffix.lower() == ".py":
        return _own_chip(path.stem, ChipFile(str(path.resolve()), content))
    if hint := _loop_hint(path):
        try:
            parse_toml(text, name)
        except DesignError:
            raise DesignError(f"{name} is not a design file, which is TOML{hint}") from None
    return parse_design(text, path.stem, path.parent)


def _loop_hint(path: Path) -> str:
    """How to make a design of a file that is named like a netlist or a matrix; else nothing."""
    for endings, (kind, key) in _LOOP_FILES.items():
        if path.suffix.lower() in endings.split():
            return (
                f". If it is a ΔΣ loop's {kind}, write one beside it with architecture = "
                f'"delta-sigma", {key} = {as_toml(path.name)}, and the loop\'s rate, osr, '
                "full_scale and levels"
            )
    return ""


def parse_design(text: str, name: str, folder: Path | None = None) -> Design:
    """The design that the text of a design file describes. It can name files only in a `folder`."""
    architecture, typed, preset = _resolve(text, name)
    if all(f"{_PYTHON}{fact}" in typed for fact in ("modulator_rate", "band", "full_scale")):
        return _StoredDesign(name, architecture, typed, text)
    return Design(name, architecture, typed, preset, _folder=folder)


def _of_chip(chip: Any) -> Any:
    return of_class(chip.chip() if isinstance(chip, ChipFile) else chip)


def _own_chip(name: str, chip: Any) -> Design:
    """With its flaws as its author gave them."""
    architecture = _of_chip(chip)
    return Design(name, architecture.__name__.lower(), architecture.flaws, _chip=chip)


def parse_setting(text: str) -> tuple[str, Any]:
    """The key and the value in `KEY=VALUE`. A value is read as TOML, or else as text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise DesignError(f"--set takes KEY=VALUE, like mismatch=1%, not {text!r}")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key, value


def _resolve(text: str, name: str) -> tuple[str, dict[str, Any], str | None]:
    typed = parse_toml(text, name)
    version = typed.pop("format", FORMAT_VERSION)
    if keyword(version) not in (f"{FORMAT_VERSION}", f"{FORMAT_VERSION}.0"):
        raise DesignError(
            f"{name} is in design format {version!r}, and this neuroadc reads format "
            f"{FORMAT_VERSION}; upgrade neuroadc"
        )
    architecture, base = typed.pop("architecture", None), typed.pop("preset", None)
    if base is not None:
        base = keyword(base)
        if (base_text := preset_text(base)) is None:
            raise DesignError(f"{name}: there is no preset {base!r}. {_preset_hint(base)}")
        inherited, keys, _ = _resolve(base_text, base)
        architecture, typed = architecture or inherited, {**keys, **typed}
    if architecture is None:
        for key in typed:
            if hint := _nearest(key, ("preset", "architecture"), cutoff=0.75):
                raise DesignError(f"{name} has no key {key!r}. {hint}")
        raise DesignError(
            f'{name} needs a line like preset = "delta-delta-sigma", or an `architecture`; '
            "`neuroadc designs PRESET` prints a file to start from"
        )
    return keyword(architecture), typed, base


def _fields(table: type[Table], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    for name, field in table.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, Table):
            yield from _fields(field.annotation, f"{prefix}{name}.")
        else:
            yield prefix + name, field


def _preset_hint(word: str) -> str:
    if word in built_in():
        return f'It is an architecture: write a design file with architecture = "{word}".'
    return _nearest(word, presets()) or f"The presets are {', '.join(presets())}."


def _nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str:
    choices = list(choices)
    close = [c for c in choices if c.endswith(f".{word}")]
    close = close or difflib.get_close_matches(word.lower(), choices, n=1, cutoff=cutoff)
    return f"Did you mean {close[0]!r}?" if close else ""
