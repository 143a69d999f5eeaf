"""Driving a filter stage: its gateware in a simulator, and its model in uneven blocks."""

import re
import shutil

import numpy as np
import pytest
from amaranth.back import rtlil
from amaranth.hdl import Fragment, MemoryInstance
from amaranth.sim import Simulator

from neuroadc.base.tools import run_tool, yosys

needs_icarus = pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")


def _rams(fragment):
    if isinstance(fragment, MemoryInstance) and fragment._write_ports:
        yield fragment._data
    for child, *_ in fragment.subfragments:
        yield from _rams(child)


def simulate(dut, samples, spacing, *, drain, jitter=0, rubbish=False, held=None, per_sample=None):
    """The words that `dut` gives, and the clocks in which it gives them.

    Inputs are `spacing` clocks apart, plus up to `jitter`, with rubbish on the ports between them.
    `held` sets ports once; `per_sample` gives other ports a value with each input. With
    `rubbish`, every RAM starts full of random words.
    """
    rng = np.random.default_rng(1)
    limit = 1 << len(dut.data_in) - 1
    words, clocks = [], []

    design = Fragment.get(dut, None)

    async def bench(ctx):
        for ram in _rams(design) if rubbish else ():
            for row in range(ram.depth):
                ctx.set(ram[row], int(rng.integers(1 << 62)))
        for name, value in (held or {}).items():
            ctx.set(getattr(dut, name), value)
        ticks, clock = aiter(ctx.tick().sample(dut.valid_out, dut.data_out)), 0
        for index, sample in enumerate(samples):
            ctx.set(dut.data_in, int(sample))
            ctx.set(dut.valid_in, 1)
            for name, values in (per_sample or {}).items():
                ctx.set(getattr(dut, name), int(values[index]))
            wait = spacing + rng.integers(jitter + 1) + drain * (index == len(samples) - 1)
            for step in range(wait):
                if step == 1:
                    ctx.set(dut.valid_in, 0)
                    ctx.set(dut.data_in, int(rng.integers(-limit, limit)))
                    for name in per_sample or {}:
                        ctx.set(getattr(dut, name), int(rng.integers(2)))
                *_, valid, word = await anext(ticks)
                if valid:
                    words.append(word)
                    clocks.append(clock)
                clock += 1

    simulator = Simulator(design)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return np.array(words), np.array(clocks)


def simulate_from_x(dut, folder, spacing, inputs):
    """The words that `dut` gives in Icarus, with its RAMs unknown at the start.

    `inputs` has a value, or one for each sample, for every input but `valid_in`.
    """
    (folder / "dut.il").write_text(rtlil.convert(dut, name="dut", emit_src=False))
    yosys("read_rtlil dut.il; proc; opt_clean; memory_collect; write_verilog dut.v", folder)
    verilog = re.sub(r"^ +(ram|line)\[\d+\] = .*$", "", (folder / "dut.v").read_text(), flags=re.M)
    (folder / "dut.v").write_text(verilog)
    count, lines = len(inputs["data_in"]), []
    for name, values in inputs.items():
        words = np.broadcast_to(np.array(values, dtype=np.int64), count) % (1 << 32)
        np.savetxt(folder / f"{name}.hex", words, fmt="%x")
        lines.append(f'reg [31:0] {name} [0:{count - 1}]; initial $readmemh("{name}.hex", {name});')
    ports = "".join(f".{name}({name}[n][{len(getattr(dut, name)) - 1}:0]), " for name in inputs)
    (folder / "bench.v").write_text(f"""module bench;
        {" ".join(lines)}
        reg clk = 0, rst = 1, valid_in = 0; integer n = 0, k;
        wire signed [{len(dut.data_out) - 1}:0] data_out; wire valid_out;
        dut dut({ports} .clk(clk), .rst(rst), .valid_in(valid_in), .data_out(data_out),
                .valid_out(valid_out));
        always #1 clk = !clk;
        always @(posedge clk) if (!rst && valid_out !== 0) $display("%0d", data_out);
        initial begin
            @(negedge clk) rst = 0;
            for (k = 0; k < {count}; k = k + 1) begin
                n = k; valid_in = 1;
                @(negedge clk) valid_in = 0;
                repeat ({spacing - 1}) @(negedge clk);
            end
            $finish;
        end
    endmodule""")
    run_tool(["iverilog", "-o", "bench", "bench.v", "dut.v"], folder, "iverilog.log")
    lines = run_tool(["vvp", "-n", "bench"], folder, "vvp.log").splitlines()
    return np.array([int(line) for line in lines if "$finish" not in line])


def in_blocks(model, *streams):
    """What `model` gives when `streams` are cut at random, with empty and single blocks too."""
    cuts = np.sort([0, 1, 2, 2, *np.random.default_rng(2).integers(len(streams[0]), size=20)])
    blocks = zip(*(np.split(stream, cuts) for stream in streams), strict=True)
    return np.concatenate([model.process(*block) for block in blocks])
