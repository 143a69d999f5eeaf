"""From a netlist's lines to a flat list of linear parts."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from neuroadc.analog_models.spice.text import MOST_DEPTH, Line
from neuroadc.analog_models.spice.values import Scope

GROUND = "0"
MOST_PARTS = 1000
#: The nodes of each kind of part, and the words before its value.
_SHAPES = {"r": (2, 2), "c": (2, 2), "l": (2, 2), "v": (2, 2), "e": (4, 4), "g": (4, 4)}
_SHAPES |= {"f": (2, 3), "h": (2, 3)}
_OTHERS = {
    **dict.fromkeys("mqjz", "a transistor"),
    **dict.fromkeys("sw", "a switch"),
    **{"d": "a diode", "b": "a behavioural source", "i": "a current source"},
    **{"k": "a coupling of inductors", "t": "a transmission line"},
}
#: These say what to analyse or to print, and change no linear part.
_IGNORED = {".ac", ".dc", ".op", ".tran", ".noise", ".tf", ".pz", ".four", ".meas", ".measure"}
_IGNORED |= {".print", ".plot", ".probe", ".save", ".option", ".options", ".width", ".temp"}
_IGNORED |= {".title", ".model", ".nodeset", ".backanno"}
_WORD = re.compile(r"\{(?:[^{}]|\{[^{}]*\})*\}|'[^']*'|[^\s(),]+")
_ASSIGNED = re.compile(r"(?<![^\s,:])([a-z_]\w*) ?=")


class Part(NamedTuple):
    """An R, C, L, E, G, F or H, or a V of 0 V. Names within a subcircuit have its path."""

    kind: str
    name: str
    nodes: tuple[str, ...]
    value: float
    #: Of an F or an H: the part whose current it follows.
    sensed: str
    line: Line


@dataclass
class _Circuit:
    """The top level, or a subcircuit's definition."""

    line: Line
    ports: list[str]
    parameters: dict[str, str]
    outer: "_Circuit | None"
    lines: list[Line] = field(default_factory=list)
    inner: dict[str, "_Circuit"] = field(default_factory=dict)

    def find(self, name: str) -> "_Circuit | None":
        return self.inner.get(name) or (self.outer.find(name) if self.outer else None)


def parts_of(lines: Sequence[Line]) -> list[Part]:
    """Every part, with the subcircuits written out. Refuses what is not linear."""
    top = here = _Circuit(Line("", ""), [], {}, None)
    shared, depth = {GROUND: GROUND, "gnd": GROUND, "gnd!": GROUND}, 0
    for line in lines:
        (command, *words), assigned = _split(line)
        if command == ".subckt" and words and depth < MOST_DEPTH:
            inner = here.inner[words[0]] = _Circuit(line, words[1:], assigned, here)
            here, depth = inner, depth + 1
        elif command == ".ends" and here.outer:
            here, depth = here.outer, depth - 1
        elif command == ".param" and assigned and not words:
            here.parameters |= assigned
        elif command == ".global":
            shared = {node: node for node in words} | shared
        elif not command.startswith("."):
            here.lines.append(line)
        elif command not in _IGNORED:
            raise line.fault(f"`{line.text[:40]}` cannot be honoured; take it out")
    if here is not top:
        raise here.line.fault("this `.subckt` has no `.ends`")
    return list(_Flattener(shared).parts(top, Scope(top.parameters), {}, ()))


def _split(line: Line) -> tuple[list[str], dict[str, str]]:
    """Its plain words, and its `name=value` pairs."""
    head, *pairs = _ASSIGNED.split(line.text)
    words = [word for word in _WORD.findall(head) if word != "params:"] or [line.text]
    return words, {n: text.strip(" ,") for n, text in zip(pairs[::2], pairs[1::2], strict=True)}


class _Flattener:
    def __init__(self, shared: Mapping[str, str]) -> None:
        self._shared, self._names = shared, set[str]()

    def parts(
        self, circuit: _Circuit, scope: Scope, ports: Mapping[str, str], path: tuple[str, ...]
    ) -> Iterator[Part]:
        def named(name: str) -> str:
            return ".".join((*path, name))

        def nodes(names: Sequence[str]) -> tuple[str, ...]:
            return tuple(ports.get(n) or self._shared.get(n) or named(n) for n in names)

        for line in circuit.lines:
            (name, *words), assigned = _split(line)
            if named(name) in self._names:
                raise line.fault(f"there are two parts called `{name}`")
            self._names.add(named(name))
            if len(self._names) > MOST_PARTS:
                raise line.fault(f"a netlist can have {MOST_PARTS} parts, at most")
            try:
                if name[0] != "x":
                    value, (count, before) = _value(name, words, assigned, scope), _SHAPES[name[0]]
                    sensed = named(words[count]) if before > count else ""
                    yield Part(name[0], named(name), nodes(words[:count]), value, sensed, line)
                    continue
                inner, own = _instance(circuit, words, assigned, scope)
            except ValueError as error:
                raise line.fault(error) from None
            if len(path) == MOST_DEPTH:
                raise line.fault(f"subcircuits go over {MOST_DEPTH} deep; does one hold itself?")
            joined = dict(zip(inner.ports, nodes(words[:-1]), strict=True))
            yield from self.parts(inner, own, joined, (*path, name))


def _instance(
    circuit: _Circuit, words: list[str], assigned: Mapping[str, str], scope: Scope
) -> tuple[_Circuit, Scope]:
    if not words or (inner := circuit.find(words[-1])) is None:
        raise ValueError(f"there is no `.subckt {''.join(words[-1:])}`")
    if len(inner.ports) != len(words) - 1:
        raise ValueError(f"`{words[-1]}` has {len(inner.ports)} nodes, not {len(words) - 1}")
    if unknown := [name for name in assigned if name not in inner.parameters]:
        raise ValueError(f"`{words[-1]}` has no parameter `{unknown[0]}`")
    own = Scope(inner.parameters, scope)
    own.known |= {name: scope.value(text) for name, text in assigned.items()}
    return inner, own


def _value(name: str, words: list[str], assigned: dict[str, str], scope: Scope) -> float:
    kind = name[0]
    if kind not in _SHAPES:
        what = _OTHERS.get(kind, "not a part that is known")
        raise ValueError(f"`{name[:40]}` is {what}; a netlist can have R, C, L, E, G, F, H and X")
    count, before = _SHAPES[kind]
    texts = words[before:] + ([assigned.pop(kind)] if kind in assigned else [])
    if kind == "v" and len(words) >= count:
        texts = [text for text in (*texts, assigned.pop("dc", "0")) if text != "dc"]
        if assigned or any(text[0].isalpha() or scope.value(text) for text in texts):
            raise ValueError(
                f"`{name}` is a source. The converter drives `in` and `dac` itself, so a V can "
                "only be 0 V, to sense a current"
            )
        return 0.0
    copies = scope.value(assigned.pop("m", "1")) if kind in "rclgf" else 1.0
    if scope.value(assigned.pop("ic", "0")) or assigned or not copies > 0:
        raise ValueError(
            f"`{name}` has `{next(iter(assigned), 'ic or m')}=`, which is not honoured"
        )
    if len(texts) != 1 or len(words) < before or "poly" in words:
        sensed = ", the V whose current it follows" * (before > count)
        raise ValueError(f"`{name}` must be linear: {count} nodes{sensed} and one value")
    return scope.value(texts[0]) * (1 / copies if kind in "rl" else copies)
