"""A cocotb DUT's ports under our names, and the emulated core on them."""

from collections.abc import Iterable, Mapping
from typing import Any

from amaranth.hdl import Shape

from neuroadc.base.errors import InputError
from neuroadc.sim.checking.portmap import PortMap
from neuroadc.sim.export.loop import SteppedCore

#: Rounds in which the wires between the two halves must come to rest.
_ROUNDS = 8


class Wires:
    """The ports of `dut` that `names` maps and `shapes` describes. It may lack the `optional`."""

    def __init__(
        self, dut: Any, names: PortMap, shapes: Mapping[str, Shape], optional: Iterable[str] = ()
    ) -> None:
        self._shapes = {"clk": Shape(1), "rst": Shape(1), **shapes}
        self.handles: dict[str, Any] = {}
        self._flips: dict[str, int] = {}
        self._written: dict[str, int] = {}
        faults = []
        for ours, shape in self._shapes.items():
            pin = names.pins.get(ours)
            handle = pin and getattr(dut, pin.name, None)
            if pin is None or handle is None:
                if pin and (ours not in optional or pin.name != ours):
                    faults.append(f"it lacks the {shape.width}-bit port `{pin.name}`")
            elif len(handle) != shape.width:
                faults.append(
                    f"`{pin.name}` has {len(handle)} bit(s), and should have {shape.width}"
                )
            else:
                self.handles[ours], self._flips[ours] = (
                    handle,
                    pin.inverted * ((1 << shape.width) - 1),
                )
        ties: dict[str, Any] = {name: getattr(dut, name, None) for name in names.ties}
        faults += [
            f"it has no input `{name}` to tie" for name, tied in ties.items() if tied is None
        ]
        if faults:
            raise InputError(
                f"{dut._name} does not have the back-end's ports: {'; '.join(faults)}. `neuroadc "
                "export` writes their table, and a map of ports gives them other names"
            )
        for name, handle in ties.items():
            handle.value = names.ties[name] % (1 << len(handle))

    def read(self, name: str) -> int | None:
        """A port's value: None if a bit is unknown, and 0 if there is no such port."""
        if name not in self.handles:
            return 0
        text, shape = str(self.handles[name].value), self._shapes[name]
        if text.strip("01"):
            return None
        bits = int(text, 2) ^ self._flips[name]
        return bits - (bits >> shape.width - 1 << shape.width) if shape.signed else bits

    def write(self, name: str, value: int) -> bool:
        """Drive a port, if there is one. Returns whether that changes it."""
        if name not in self.handles or self._written.get(name) == value:
            return False
        self._written[name] = value
        self.handles[name].value = value % (1 << self._shapes[name].width) ^ self._flips[name]
        return True

    def edge(self, level: int) -> Any:
        """A trigger for the clock's next move to `level`."""
        clock = self.handles["clk"]
        return clock.rising_edge if level ^ self._flips["clk"] else clock.falling_edge


class UnknownBitsError(InputError):
    """An output that the loop needs is X or Z."""


async def play_core(wires: Wires, core: SteppedCore, count: int, limit: int) -> None:
    """Be `core` until it has `count` codes, or for `limit` clocks. Each reset starts it anew.

    The core answers between the edges of the clock, which someone else makes.
    """
    core.reset()
    clocks, was_reset = 0, False
    await _settle(wires, core, running=False)
    while len(core.codes) < count and clocks < limit:
        await wires.edge(0)
        outputs = await _settle(wires, core, running=clocks > 0)
        while core.waits:
            core.step(outputs)
            outputs = await _settle(wires, core, running=clocks > 0)
        if wires.read("clk"):
            raise InputError(
                "half a clock is too few of the simulator's time steps for the core to answer in; "
                "use a slower clock, or a finer timescale"
            )
        await wires.edge(1)
        if wires.read("rst") != 0:
            core.reset()
            clocks, was_reset = 0, True
        elif was_reset or all(wires.read(name) is not None for name in core.outputs):
            core.step(outputs)
            clocks += 1
        else:
            raise InputError("the back-end's outputs are unknown, and it has not been reset")


async def _settle(wires: Wires, core: SteppedCore, *, running: bool) -> tuple[int, ...]:
    """Let each half answer the other until neither changes. Gives the back-end's outputs."""
    from cocotb.triggers import Timer

    for _ in range(_ROUNDS):
        await Timer(1, "step")
        values = {name: wires.read(name) for name in core.outputs}
        outputs = tuple(value or 0 for value in values.values())
        if not any(list(map(wires.write, core.inputs, core.look(outputs)))):
            break
    else:
        raise InputError("the wires between the back-end and the core oscillate within a clock")
    needed = (*core.wires, "code_valid", *["code"] * bool(values["code_valid"]))
    for name in needed if running and wires.read("rst") == 0 else ():
        if values.get(name, 0) is None:
            raise UnknownBitsError(f"`{name}` has unknown bits after {len(core.codes)} codes")
    return outputs
