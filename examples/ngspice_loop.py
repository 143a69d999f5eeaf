"""The exported RTL in Icarus, closed round a circuit in ngspice, beside the model.

    python examples/ngspice_loop.py [NETLIST]

It needs ngspice's shared library (Debian: libngspice0). The two simulators take turns: at each
clock edge ngspice hands over the comparator's input, and waits for the DAC's next value. The
oversampling ratio is lowered to 32, so that a few thousand clocks give a spectrum.
"""

import ctypes as c
import os
import sys
import tempfile
from ctypes.util import find_library
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import Timer

import neuroadc
from neuroadc.sim import simulate

DESIGN = neuroadc.load_design("delta-delta-sigma").ideal().replace(osr=32)
FREQUENCY, AMPLITUDE, CLOCKS = 21.3e3, 20e-3, 8192
PERIOD = 1 / DESIGN["rate"]


class Value(c.Structure):
    _fields_ = (("name", c.c_char_p), ("real", c.c_double))


class Point(c.Structure):
    _fields_ = (("count", c.c_int), ("index", c.c_int), ("values", c.POINTER(c.POINTER(Value))))


class Circuit:
    """ngspice in a thread. It gives `x2` at each clock edge, and then waits for `drive`."""

    def __init__(self, netlist: Path) -> None:
        self._edges: SimpleQueue[float | None] = SimpleQueue()
        self._drives: SimpleQueue[dict[bytes, float]] = SimpleQueue()
        self._clock, self._log = 0, list[str]()
        self._old = self._new = {b"vlevel": 0.0, b"vlatch": 0.0}
        self._spice = spice = c.CDLL(find_library("ngspice") or "libngspice.so.0")
        rest = c.c_int, c.c_void_p
        self._callbacks = log, data, begin, source = (
            c.CFUNCTYPE(c.c_int, c.c_char_p, *rest)(self._note),
            c.CFUNCTYPE(c.c_int, c.POINTER(Point), c.c_int, *rest)(self._point),
            c.CFUNCTYPE(c.c_int, c.c_void_p, *rest)(lambda *_: 0),
            c.CFUNCTYPE(c.c_int, c.POINTER(c.c_double), c.c_double, c.c_char_p, *rest)(
                self._source
            ),
        )
        spice.ngSpice_Init(log, None, None, data, begin, None, None)
        spice.ngSpice_Init_Sync(source, None, None, None, None)
        lines = [*netlist.read_bytes().splitlines(), None]
        spice.ngSpice_Circ((c.c_char_p * len(lines))(*lines))
        Thread(target=self._run, daemon=True).start()

    def _run(self) -> None:
        values = {key: DESIGN[key] for key in ("lsb", "gm1", "c1", "gm2", "c2", "idac2", "idac3")}
        values |= {"period": PERIOD, "amplitude": AMPLITUDE, "frequency": FREQUENCY}
        commands = [f"alterparam {name}={value!r}" for name, value in values.items()]
        commands += ["reset", "save x2", f"tran {PERIOD / 4} {(CLOCKS + 1) * PERIOD} uic"]
        for command in commands:
            self._spice.ngSpice_Command(command.encode())
        self._edges.put(None)

    def _note(self, text: bytes, *_: Any) -> int:
        self._log += [text.decode(errors="replace")] * text.startswith(b"stderr")
        return 0

    def _point(self, point: Any, *_: Any) -> int:
        nodes = {value[0].name: value[0].real for value in point[0].values[: point[0].count]}
        if nodes[b"time"] > (self._clock - 1e-4) * PERIOD:
            self._edges.put(nodes[b"x2"])
            self._old, self._new, self._clock = self._new, self._drives.get(), self._clock + 1
        return 0

    def _source(self, value: Any, time: float, name: bytes, *_: Any) -> int:
        risen = min(max(100 * (time / PERIOD - (self._clock - 1)), 0), 1)  # as the clock rises
        value[0] = self._old[name] + risen * (self._new[name] - self._old[name])
        return 0

    def x2(self) -> float:
        """The comparator's input at the next clock edge."""
        if (volts := self._edges.get()) is None:
            raise RuntimeError(f"ngspice stopped: {' '.join(self._log)}")
        return volts

    def drive(self, level: float, latched: float) -> None:
        """The sources' values until the next edge."""
        self._drives.put({b"vlevel": level, b"vlatch": latched})


@cocotb.test()
async def loop(dut: Any) -> None:
    circuit, level, codes = Circuit(Path(os.environ["NETLIST"])), 0, []
    dut.zero.value, dut.dem.value, dut.chopping.value = 0, 1, 1
    for clock in range(-2, CLOCKS):
        up = clock < 0 or circuit.x2() >= 0
        dut.clk.value, dut.rst.value, dut.decision.value = 0, int(clock < 0), int(up)
        await Timer(5, "ns")
        if clock >= 0:
            circuit.drive(level, 1 if up else -1)  # the DAC latches `select` at the next edge
            level = dut.select.value.to_unsigned().bit_count() - len(dut.select) // 2
            if dut.code_valid.value:
                codes.append(dut.code.value.to_signed())
        dut.clk.value = 1
        await Timer(5, "ns")
    np.save(os.environ["CODES"], codes)


def main(netlist: Path) -> int:
    model = neuroadc.run(DESIGN, neuroadc.tone(FREQUENCY, AMPLITUDE).with_duration(CLOCKS * PERIOD))
    with tempfile.TemporaryDirectory() as folder:
        rtl, file = neuroadc.export(DESIGN, folder), Path(folder, "codes.npy")
        verilog = Path(rtl["verilog"]).read_text(encoding="utf-8")
        env = {"NETLIST": str(netlist.resolve()), "CODES": str(file)}
        if failures := simulate(verilog, rtl["module"], __file__, simulator="icarus", env=env):
            sys.exit(failures[0])
        codes = np.load(file).astype(np.int32)[:, None]
    spice = neuroadc.Result(info=model.info, codes=codes, flags=np.zeros_like(codes, np.uint8))
    theirs, ours = (neuroadc.measure(result).sndr_db or 0.0 for result in (spice, model))
    print(f"SNDR with ngspice: {theirs:.1f} dB; of the model: {ours:.1f} dB")
    return abs(theirs - ours) > 2


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("gmc.cir")))
