"""An SPI controller in Verilog, for the testbench of a chip with the readout."""

from collections.abc import Sequence
from string import Template

from neuroadc.hdl.readout.layout import (
    CRC_POLYNOMIAL,
    CRC_START,
    FLAG_BITS,
    FRAME_STATUS,
    REGISTER_BITS,
    VERSION,
    ReadoutMap,
)

#: The frames that are read before the controller lets the FIFO overrun, and those after it.
_BEFORE, _AFTER = 2, 6

_TEXT = Template("""\
  // An SPI controller on a clock of its own. It reads the identity, then frames, with one pause
  // that overruns the FIFO. Then it stops the chip, and writes and reads back each setting.
  localparam real SCLK_PERIOD = $sclk;  // ns
  localparam WORDS = $words, FRAME = WORDS + 48, FRAMES = $frames;
  reg [WORDS:0] spi_frames [0:FRAMES - 1];
  reg [FRAME - 1:0] spi_got;
  reg [15:0] spi_crc, spi_counter;
  reg [7:0] spi_status;
  reg spi_paused = 1'b0, spi_overran = 1'b0;
  integer spi_bit, spi_next = 0, spi_read = 0;

  task spi_require(input holds, input [8*64:1] what);
    if (holds !== 1'b1) begin
      if (!tb_failed) $$display("SPI, at frame %0d: %0s (clock %0d)", spi_next, what, tb_clock);
      tb_failed = 1'b1;
    end
  endtask

  task spi_transfer(input [39:0] sent, input integer bits);
    begin
      spi_crc = 16'h$start;
      cs_n = 1'b0;
      for (spi_bit = 0; spi_bit < bits; spi_bit = spi_bit + 1) begin
        mosi = spi_bit < 40 ? sent[39 - spi_bit] : 1'b0;
        #(SCLK_PERIOD / 2) spi_got = {spi_got[FRAME - 2:0], miso};
        if (spi_bit >= 8) spi_crc = spi_crc << 1 ^ (spi_crc[15] ^ miso ? 16'h$polynomial : 16'h0);
        sclk = 1'b1;
        #(SCLK_PERIOD / 2) sclk = 1'b0;
      end
      #(SCLK_PERIOD / 2) cs_n = 1'b1;
      #(SCLK_PERIOD / 2) spi_require(spi_crc == 0, "the CRC is wrong");
    end
  endtask

  task spi_frame;
    begin
      spi_transfer(0, FRAME);
      {spi_status, spi_counter} = spi_got[FRAME - 9:FRAME - 32];
      spi_require(spi_status[7:4] == $version, "the version is wrong");
    end
  endtask

  task spi_write(input [6:0] address, input [31:0] value);
    spi_transfer({address, 1'b1, value}, 56);
  endtask

  task spi_expect(input [6:0] address, input [31:0] value);
    begin
      spi_transfer({address, 33'd0}, 56);
      if (spi_got[47:16] !== value && !tb_failed)
        $$display("SPI: register %0d is %h, and should be %h", address, spi_got[47:16], value);
      spi_require(spi_got[47:16] == value, "a register is wrong");
    end
  endtask

  initial begin
    spi_frames[FRAMES - 1] = {(WORDS + 1){1'b1}};
    $$readmemh("$path", spi_frames);
    // Verilator sees an asynchronous reset only at an edge, so sclk has one while rst is high.
    #(PERIOD / 4) cs_n = 1'b1;
    #(PERIOD / 2) sclk = 1'b1;
    #(PERIOD / 2) sclk = 1'b0;
    #(2 * PERIOD) spi_require(!spi_frames[FRAMES - 1][WORDS], "the file of frames is short");
    spi_expect($identity);
    while (spi_next < FRAMES && !tb_failed) begin
      if (spi_read == $before && !spi_paused) repeat ($pause) @(posedge clk);
      spi_paused = spi_read >= $before;
      wait (data_ready) spi_frame;
      if (spi_status[$valid]) begin
        spi_require({16'd0, spi_counter} >= spi_next, "the counter went back");
        spi_require(spi_status[$overrun] == ({16'd0, spi_counter} != spi_next), "overrun is wrong");
        spi_overran = spi_overran | spi_status[$overrun];
        spi_next = {16'd0, spi_counter};
        if (spi_next < FRAMES) begin
          if ({1'b0, spi_got[WORDS + 15:16]} !== spi_frames[spi_next] && !tb_failed)
            $$display("SPI: the words are %h, and should be %h",
              spi_got[WORDS + 15:16], spi_frames[spi_next][WORDS - 1:0]);
          spi_require({1'b0, spi_got[WORDS + 15:16]} == spi_frames[spi_next], "a word is wrong");
          spi_read = spi_read + 1;
        end
        spi_next = spi_next + 1;
      end
    end
    spi_require(spi_overran, "no overrun was flagged");
    spi_require(spi_read >= $least, "too many frames were lost");
    spi_write($run, 0);
    repeat (4) @(posedge clk);
    spi_expect($status, 0);
    repeat ($depth + 1) spi_frame;
    repeat (5) @(posedge clk);
    spi_require(!spi_status[$valid] && !data_ready, "the FIFO does not empty");
$settings
    $$display("SPI: %0d frames of $channels channel(s) were read", spi_read);
    tb_done = 1'b1;
  end
""")


def frames_needed(plan: ReadoutMap) -> int:
    """How many codes the controller wants from each channel, at the least."""
    return _BEFORE + plan.depth + _AFTER


def frame_file(
    plan: ReadoutMap, codes: Sequence[Sequence[int]], flags: Sequence[Sequence[int]]
) -> str:
    """A line for the words of each frame. `codes` and `flags` are frames × channels."""
    size, lines = plan.word_bytes, []
    for row in zip(codes, flags, strict=True):
        words = (
            code << 8 * size - plan.code_bits | flag % (1 << FLAG_BITS)
            for code, flag in zip(*row, strict=True)
        )
        lines.append(b"".join(word.to_bytes(size, signed=True) for word in words).hex() + "\n")
    return "".join(lines)


def controller(plan: ReadoutMap, path: str, frames: int, clocks: int, sclk_ns: float) -> str:
    """A `Testbench`'s companion. The file `path` has `frames` lines, one in every `clocks`."""

    def arguments(name: str, value: int) -> str:
        return f"{plan.address(name)}, 32'h{value % (1 << REGISTER_BITS):x}"

    settings = []
    for setting in plan.settings:
        other = ~setting.value if setting.signed else setting.value ^ (1 << setting.bits) - 1
        settings += [
            f"    spi_expect({arguments(setting.name, setting.value)});  // {setting.name}",
            f"    spi_write({arguments(setting.name, other)});",
            f"    spi_expect({arguments(setting.name, other)});",
        ]
    return _TEXT.substitute(
        {name: bit for bit, name in enumerate(FRAME_STATUS)},
        sclk=f"{sclk_ns:.3f}",
        words=8 * plan.word_bytes * plan.channels,
        frames=frames,
        start=f"{CRC_START:x}",
        polynomial=f"{CRC_POLYNOMIAL:x}",
        version=VERSION,
        path=path,
        identity=arguments("identity", plan.registers[plan.address("identity")].value),
        before=_BEFORE,
        pause=(plan.depth + 2) * clocks,
        least=frames - 4,
        run=plan.address("run"),
        status=plan.address("status"),
        depth=plan.depth,
        channels=plan.channels,
        settings="\n".join(settings),
    )
