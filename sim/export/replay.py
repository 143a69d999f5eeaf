"""Scenarios as a self-checking Verilog-2001 testbench and its vector files."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from neuroadc.sim.export.modules import source_file
from neuroadc.sim.export.names import Namespace, declaration, fold, instance
from neuroadc.sim.export.scenarios import Clock, Scenario
from neuroadc.sim.export.testbench import Port

_DIFFERENCE = re.compile(
    r"^Scenario (\S+), clock (\d+): (\w+) is (\S+), and should be (\S+)$", re.M
)


class Difference(NamedTuple):
    """The first in a scenario. Its clock 0 is the first after its reset."""

    scenario: str
    clock: int
    port: str
    actual: int | str
    expected: int

    def __str__(self) -> str:
        return (
            f"scenario {self.scenario}, clock {self.clock}: `{self.port}` is {self.actual}, and "
            f"should be {self.expected}"
        )


def packed(ports: Sequence[Port], values: Iterable[int | None]) -> int:
    """`values` as one word, the first port in its top bits."""
    word = 0
    for (_, width, _, _), value in zip(ports, values, strict=True):
        word = word << width | (value or 0) & (1 << width) - 1
    return word


def strobes_first(outputs: Sequence[Port]) -> list[int]:
    """The order in which outputs are compared: a wrong strobe explains a wrong value."""
    return sorted(
        range(len(outputs)), key=lambda number: not outputs[number].name.endswith("_valid")
    )


class Replay:
    """Plays `scenarios` on the module `top`, and checks every output in every clock.

    `parameters` are connected to `top` too: for each such input, the width of a number that comes
    from the plusarg of the same name.
    """

    def __init__(
        self,
        top: str,
        ports: Sequence[Port],
        scenarios: Sequence[Scenario],
        *,
        period_ns: float = 10.0,
        parameters: Mapping[str, int] | None = None,
    ) -> None:
        self._top, self._ports, self._scenarios, self._period = top, ports, scenarios, period_ns
        self._inputs = [Port("rst", 1, False, False), *(p for p in ports if not p.output)]
        self._outputs = [port for port in ports if port.output]
        self._parameters, space = parameters or {}, Namespace()
        self._paths = [f"vectors/{top}.{space.claim(s.name)}.hex" for s in scenarios]

    def files(self) -> dict[str, str]:
        """The text of `TOP_tb.v` and of each vector file, by path."""
        heading = (
            f"Self-checking testbench of {self._top}. Run it in the folder that holds vectors/. It "
            "ends on PASS or FAIL. +scenario=NAME runs one scenario, +stop ends at the first "
            "difference, +waves writes a VCD file, and +record writes the outputs of each clock."
            "\n\nInputs change at the falling edge of clk, and outputs are read just before the "
            "rising edge. A line of a vector file has a number of clocks in decimal, and then in "
            "hexadecimal tb_inputs, tb_expected and tb_checked. A line of zeros ends the file."
        )
        body = "\n".join(part for line in self._module() for part in fold(line))
        files = {f"{self._top}_tb.v": source_file(heading, body)}
        for path, scenario in zip(self._paths, self._scenarios, strict=True):
            files[path] = "".join(self._lines(scenario.clocks))
        return files

    def _lines(self, clocks: Iterable[Clock]) -> Iterator[str]:
        everything = (1 << len(self._outputs)) - 1
        for (reset, inputs, outputs), run in groupby(clocks):
            checked = everything
            if None in outputs:
                checked = int("".join("0" if value is None else "1" for value in outputs), 2)
            words = packed(self._inputs, (reset, *inputs)), packed(self._outputs, outputs)
            yield f"{len(list(run))} {words[0]:x} {words[1]:x} {checked:x}\n"
        yield "0 0 0 0\n"

    def _module(self) -> Iterator[str]:
        top, outputs = self._top, self._outputs
        in_bits, out_bits = (sum(p.width for p in side) for side in (self._inputs, outputs))
        yield f"module {top}_tb;"
        yield f"  localparam real PERIOD = {self._period:.3f};  // ns"
        yield "  reg clk = 1'b0;"
        for port in (self._inputs[0], *self._ports):
            yield f"  {declaration('wire', port.width, port.signed, port.net)};"
        yield from (f"  reg [{bits - 1}:0] {name} = 0;" for name, bits in self._parameters.items())
        yield ""
        nets = ("clk", "rst", *(port.net for port in self._ports), *self._parameters)
        yield from instance(top, "dut", {net: net for net in nets})
        yield ""
        yield f"  reg [{in_bits - 1}:0] tb_inputs, tb_next;"
        yield f"  reg [{out_bits - 1}:0] tb_expected;"
        yield f"  reg [{len(outputs) - 1}:0] tb_checked;  // a bit for each output"
        yield f"  assign {{{', '.join(port.net for port in self._inputs)}}} = tb_inputs;"
        yield f"  wire [{out_bits - 1}:0] tb_outputs = {{{', '.join(p.net for p in outputs)}}};"
        yield "  reg [8*128:1] tb_name, tb_only = 0;"
        yield "  reg tb_bad, tb_stop = 1'b0;"
        yield "  integer tb_file, tb_repeat, tb_clock, tb_record = 0;"
        yield "  integer tb_played = 0, tb_failed = 0, tb_clocks = 0;"
        yield ""
        yield from self._comparison()
        yield from _PLAY.splitlines()
        yield "  initial begin"
        yield '    if ($test$plusargs("waves")) begin'
        yield f'      $dumpfile("{top}.vcd");'
        yield "      $dumpvars;"
        yield "    end"
        yield f'    if ($test$plusargs("record")) tb_record = $fopen("{top}.txt", "w");'
        yield '    if ($test$plusargs("stop")) tb_stop = 1\'b1;'
        for name, form in (("scenario", "s"), *((name, "d") for name in self._parameters)):
            target = "tb_only" if form == "s" else name
            yield f'    if (!$value$plusargs("{name}=%{form}", {target})) {target} = 0;'
        for path, scenario in zip(self._paths, self._scenarios, strict=True):
            yield f'    tb_name = "{scenario.name}";'
            yield f'    tb_file = $fopen("{path}", "r");'
            yield "    tb_play;"
        yield from _VERDICT.splitlines()

    def _comparison(self) -> Iterator[str]:
        outputs = self._outputs
        yield "  task tb_compare;"
        for port in outputs:
            yield f"    {declaration('reg', port.width, port.signed, f'tb_{port.net}_due')};"
        yield "    begin"
        yield f"      {{{', '.join(f'tb_{port.net}_due' for port in outputs)}}} = tb_expected;"
        for number in strobes_first(outputs):
            net, bit = outputs[number].net, len(outputs) - 1 - number
            yield f"      if (!tb_bad && tb_checked[{bit}] && {net} !== tb_{net}_due) begin"
            yield f'        $display("Scenario %0s, clock %0d: {net} is %0d, and should be %0d",'
            yield f"          tb_name, tb_clock, {net}, tb_{net}_due);"
            yield "        tb_bad = 1'b1;"
            yield "      end"
        yield "    end"
        yield "  endtask"


_PLAY = """
  task tb_read;
    begin
      tb_repeat = -1;
      if (tb_file != 0)
        if ($fscanf(tb_file, "%d %h %h %h", tb_repeat, tb_next, tb_expected, tb_checked) != 4)
          tb_repeat = -1;
      if (tb_repeat < 0) begin
        $display("Missing or short: the vectors of scenario %0s", tb_name);
        tb_bad = 1'b1;
      end
    end
  endtask

  task tb_play;
    begin
      if ((tb_only == 0 || tb_only == tb_name) && !(tb_stop && tb_failed != 0)) begin
        tb_bad = 1'b0;
        tb_clock = 0;
        tb_read;
        while (tb_repeat > 0 && !(tb_stop && tb_bad)) begin
          tb_inputs = tb_next;
          #(PERIOD / 2) if (tb_outputs !== tb_expected) tb_compare;
          if (tb_record != 0) $fdisplay(tb_record, "%b", tb_outputs);
          if (!rst || tb_clock != 0) tb_clock = tb_clock + 1;
          tb_clocks = tb_clocks + 1;
          clk = 1'b1;
          #(PERIOD / 2) clk = 1'b0;
          tb_repeat = tb_repeat - 1;
          if (tb_repeat == 0) tb_read;
        end
        tb_played = tb_played + 1;
        if (tb_bad) tb_failed = tb_failed + 1;
      end
      if (tb_file != 0) $fclose(tb_file);
    end
  endtask

"""
_VERDICT = """\
    if (tb_record != 0) $fclose(tb_record);
    if (tb_played == 0) $display("FAIL: there is no scenario %0s", tb_only);
    else if (tb_failed != 0) $display("FAIL: %0d of %0d scenarios differ", tb_failed, tb_played);
    else $display("PASS: %0d scenarios, %0d clocks", tb_played, tb_clocks);
    $finish;
  end
endmodule
"""


def differences_in(log: str) -> list[Difference] | None:
    """What a `Replay` printed; None if it did not get to its end, or lacked its vectors."""
    found = [
        Difference(name, int(clock), port, int(a) if a[-1].isdigit() else "unknown", int(expected))
        for name, clock, port, a, expected in _DIFFERENCE.findall(log)
    ]
    verdict = re.search(r"^(PASS|FAIL): \d+ (of \d+ )?scenarios", log, re.M)
    return found if verdict and (verdict[1] == "FAIL") == bool(found) else None
