"""The CIC as it is exported on its own."""

import re

import pytest

import neuroadc
from neuroadc.base.tools import run_tool
from neuroadc.sim.simulators.standalone import build_testbench

pytestmark = pytest.mark.slow

#: Prints the clock and the value of each output: for 75% ones, then 25%, then all.
BENCH = """
module tb;
  reg clk = 0, rst = 1, one = 0;
  wire signed [15:0] word;
  wire valid;
  integer i;
  cic u (.clk(clk), .rst(rst), .data_in(one), .valid_in(1'b1), .data_out(word), .valid_out(valid));
  initial for (i = -2; i < 1800; i = i + 1) begin
    rst = i < 0;
    one = i < 600 ? i % 4 != 0 : i % 4 == 0 || i >= 1200;
    #1 if (valid) $display("%0d %0d", i, word);
    clk = 1;
    #1 clk = 0;
  end
endmodule
"""


@pytest.mark.parametrize(("ratio", "gain"), [(64, 32768), (100, 31250)])
def test_a_pdm_stream_has_the_datasheets_gain_and_latency(ratio, gain, tmp_path):
    parameters = {"order": 3, "ratio": ratio, "input_bits": 1, "output_bits": 16, "coding": "pdm"}
    neuroadc.export(None, tmp_path, block="cic", parameters=parameters)
    (tmp_path / "tb.v").write_text(BENCH)
    logs = [
        run_tool(build_testbench([f"{top}.v", "cic.v"], top, tmp_path, "icarus"), tmp_path, "log")
        for top in ("tb", "cic_tb")
    ]
    assert "PASS" in logs[1]
    words = {int(i): int(word) for i, word in re.findall(r"^(\d+) (\S+)$", logs[0], re.M)}
    settled = [words[max(i for i in words if i < end)] for end in (600, 1200, 1800)]
    assert settled == [gain // 2, -gain // 2, min(gain, 32767)]
    sheet = (tmp_path / "cic.md").read_text()
    assert f"exactly {gain} output codes" in sheet
    assert f"is high {min(words) - (ratio - 1)} clock(s) after" in sheet
