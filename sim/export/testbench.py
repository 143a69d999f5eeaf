"""A `Bench` as a self-checking Verilog-2001 testbench and its vector files."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from amaranth.hdl import Value
from amaranth.lib import wiring

from neuroadc.sim.benches.bench import Bench, Series, Verdict
from neuroadc.sim.drivers import RESET_CLOCKS, ScoreboardError
from neuroadc.sim.export.expressions import literal
from neuroadc.sim.export.modules import source_file
from neuroadc.sim.export.names import declaration, fold, identifier, instance

_DIFFERENCE = re.compile(
    r"^First difference: sample (\d+) of (\w+) (.*); the model has (\S+) ", re.M
)
_VERDICT = re.compile(r"^(?:PASS|FAIL): (\d+) of \d+ values match the model$", re.M)


class Port(NamedTuple):
    """A port of the module under test, other than its clock and reset."""

    name: str
    width: int
    signed: bool
    output: bool

    @property
    def net(self) -> str:
        """Its name in Verilog."""
        return identifier(self.name)


def ports_of(component: wiring.Component | wiring.PureInterface) -> list[Port]:
    """The ports in `component`'s signature."""
    ports = []
    for path, member, value in component.signature.flatten(component):
        shape = Value.cast(value).shape()
        name, output = "_".join(map(str, path)), member.flow is wiring.Out
        ports += [Port(name, shape.width, shape.signed, output)] if shape.width else []
    return ports


class Testbench:
    """Plays `bench` on the module `top`. It goes on after a difference, and ends on PASS or FAIL.

    `clocks` are those of `clk` and `rst` that `top` has. A drive that is no port is a strobe for
    the checks. Each check in `record` also leaves what it saw in the file `NAME.txt`. `companion`
    is Verilog that runs alongside: it may set `tb_failed`, and must set `tb_done`.
    """

    def __init__(
        self,
        top: str,
        ports: Sequence[Port],
        bench: Bench,
        *,
        clocks: Sequence[str] = ("clk", "rst"),
        period_ns: float = 10.0,
        record: Sequence[str] = (),
        companion: str = "",
    ) -> None:
        self._companion = companion
        self._top, self._pins, self._bench = top, ports, bench
        self._clocks, self._period, self._record = clocks, period_ns, record
        self._ports = {name: Port(name, 1, False, False) for name in bench.drives}
        self._ports |= {port.name: port for port in ports}
        self._series = {**bench.drives, **bench.checks}

    def files(self) -> dict[str, str]:
        """The text of `TOP_tb.v` and of each vector file, by path."""
        heading = (
            f"Self-checking testbench of {self._top}. Run it in the folder that holds vectors/. It "
            "ends on PASS or FAIL.\n\nInputs change at the falling edge of clk, and outputs are "
            "read just before the rising edge. The expected values are the reference model's."
        )
        body = "\n".join(part for line in self._module() for part in fold(line))
        files = {f"{self._top}_tb.v": source_file(heading, body)}
        for name, series in self._series.items():
            width = self._ports[name].width
            mask, form = (1 << width) - 1, f"%0{(width + 3) // 4}x\n"
            files[self._path(name)] = "".join(form % (v & mask) for v in _integers(series.values))
        return files

    def _path(self, name: str) -> str:
        return f"vectors/{self._top}.{identifier(name)}.hex"

    def _module(self) -> Iterator[str]:
        bench, checked = self._bench, [self._ports[name].net for name in self._bench.checks]
        total = sum(len(series.values) for series in bench.checks.values())
        yield f"module {self._top}_tb;"
        yield f"  localparam real PERIOD = {self._period:.3f};  // ns"
        yield f"  localparam LAST_CLOCK = {bench.limit - 1};"
        yield "  reg clk = 1'b0, rst = 1'b1, tb_failed = 1'b0;"
        yield "  integer tb_index, tb_clock = 0, tb_matched = 0;"
        yield ""
        for port in self._ports.values():
            net = declaration("wire" if port.output else "reg ", port.width, port.signed, port.net)
            yield f"  {net};" if port.output else f"  {net} = {literal(0, port.width).code};"
        yield ""
        pins = {name: name for name in (*self._clocks, *(port.net for port in self._pins))}
        yield from instance(self._top, "dut", pins)
        yield ""
        yield "  // An entry's spare top bit stays set if its file is missing or short."
        for name, series in self._series.items():
            net, width = self._ports[name].net, self._ports[name].width
            yield f"  localparam {net}_COUNT = {len(series.values)};"
            yield f"  reg [{width}:0] {net}_vectors [0:{net}_COUNT - 1];"
            yield f"  integer {net}_next = 0{f', {net}_file' * (name in self._record)};"
        yield from _task("tb_load", (line for name in self._series for line in self._load(name)))
        yield from _task("tb_drive", map(self._drive, bench.drives))
        yield from _task("tb_sample", self._sample())
        yield ""
        if self._companion:
            yield from ("  reg tb_done = 1'b0;", *self._companion.splitlines(), "")
        yield "  initial begin"
        yield '    if ($test$plusargs("waves")) begin'
        yield f'      $dumpfile("{self._top}.vcd");'
        yield "      $dumpvars;"
        yield "    end"
        yield "    tb_load;"
        yield "    tb_drive;"
        yield f"    repeat ({2 * RESET_CLOCKS}) #(PERIOD / 2) clk = ~clk;"
        yield "    rst = 1'b0;"
        waiting = " || ".join(f"{net}_next < {net}_COUNT" for net in checked)
        waiting += " || !tb_done" * bool(self._companion)
        yield f"    while (tb_clock <= LAST_CLOCK && ({waiting})) begin"
        yield "      tb_drive;"
        yield "      #(PERIOD / 2) tb_sample;"
        yield "      clk = 1'b1;"
        yield "      #(PERIOD / 2) clk = 1'b0;"
        yield "      tb_clock = tb_clock + 1;"
        yield "    end"
        for name in bench.checks:
            port = self._ports[name]
            yield f"    if ({port.net}_next < {port.net}_COUNT) begin"
            yield from (f"      {line}" for line in _difference(port, "never came"))
            yield "    end"
        if self._companion:
            yield '    if (!tb_done && !tb_failed) $display("Time ran out in clock %0d", tb_clock);'
            yield "    tb_failed = tb_failed | ~tb_done;"
        yield from (f"    $fclose({identifier(name)}_file);" for name in self._record)
        for branch, word in (("if (tb_failed)", "FAIL"), ("else", "PASS")):
            verdict = f"{word}: %0d of {total} values match the model"
            yield f'    {branch} $display("{verdict}", tb_matched);'
        yield "    $finish;"
        yield "  end"
        yield "endmodule"

    def _load(self, name: str) -> Iterator[str]:
        net, width = self._ports[name].net, self._ports[name].width
        yield f"for (tb_index = 0; tb_index < {net}_COUNT; tb_index = tb_index + 1)"
        yield f"  {net}_vectors[tb_index] = {{{width + 1}{{1'b1}}}};"
        yield f'$readmemh("{self._path(name)}", {net}_vectors);'
        yield f"if ({net}_vectors[{net}_COUNT - 1][{width}] !== 1'b0) begin"
        yield f'  $display("Missing or short: {self._path(name)}");'
        yield "  tb_failed = 1'b1;"
        yield "end"
        if name in self._record:
            yield f'{net}_file = $fopen("{net}.txt", "w");'

    def _drive(self, name: str) -> str:
        net, width = self._ports[name].net, self._ports[name].width
        return f"{net} = {net}_vectors[{net}_next][{width - 1}:0];"

    def _sample(self) -> Iterator[str]:
        for name, series in self._bench.checks.items():
            yield from self._check(self._ports[name], series)
        for port in self._pins:
            if port.output and port.name not in self._bench.checks and not self._record:
                yield f"if (^{port.net} === 1'bx) begin"
                yield f'  if (!tb_failed) $display("{port.net} is unknown in clock %0d", tb_clock);'
                yield "  tb_failed = 1'b1;"
                yield "end"
        yield "// An input keeps its last value."
        for name, (values, when) in self._bench.drives.items():
            net, strobe = identifier(name), f"{identifier(when)} && " if when else ""
            if len(values) > 1:
                yield f"if ({strobe}{net}_next < {net}_COUNT - 1) {net}_next = {net}_next + 1;"

    def _check(self, port: Port, series: Series) -> Iterator[str]:
        net, when = port.net, series.when and identifier(series.when)
        due, known = (f"{when} !== 1'b0 && ", f"{{{when}, {net}}}") if when else ("", net)
        yield f"if ({due}{net}_next < {net}_COUNT) begin"
        yield f"  if (^{known} !== 1'bx && {{1'b0, {net}}} === {net}_vectors[{net}_next])"
        yield "    tb_matched = tb_matched + 1;"
        yield "  else begin"
        shown = f"{when} === 1'b1 ? {net} : {port.width}'{'s' * port.signed}bx" if when else net
        yield from (f"    {line}" for line in _difference(port, "is %0d", shown))
        yield "  end"
        if port.name in self._record:
            yield f'  $fdisplay({net}_file, "%0d", {net});'
        yield f"  {net}_next = {net}_next + 1;"
        yield "end"


def _integers(values: Any) -> list[int]:
    return values.tolist() if hasattr(values, "tolist") else [int(value) for value in values]


def _task(name: str, lines: Iterator[str]) -> list[str]:
    return [
        "",
        f"  task {name};",
        "    begin",
        *(f"      {x}" for x in lines),
        "    end",
        "  endtask",
    ]


def _difference(port: Port, found: str, *values: str) -> list[str]:
    expected = f"{port.net}_vectors[{port.net}_next][{port.width - 1}:0]"
    arguments = [f"{port.net}_next", *values, f"$signed({expected})" if port.signed else expected]
    return [
        "if (!tb_failed) $display(",
        f'  "First difference: sample %0d of {port.net} {found}; the model has %0d (clock %0d)",',
        f"  {', '.join(arguments)}, tb_clock);",
        "tb_failed = 1'b1;",
    ]


def read_verdict(log: str) -> Verdict | None:
    """What a `Testbench` printed; None if it did not get to its end."""
    if not (end := _VERDICT.search(log)):
        return None
    if not (first := _DIFFERENCE.search(log)):
        return Verdict(int(end[1]), None) if end[0].startswith("PASS") else None
    sample, signal, found, expected = first.groups()
    word = found.removeprefix("is ")
    actual = int(word) if word.lstrip("-").isdecimal() else None if word == found else "unknown"
    error = ScoreboardError(signal, int(sample), int(expected), actual)
    return Verdict(int(end[1]), {**vars(error), "message": str(error)})
