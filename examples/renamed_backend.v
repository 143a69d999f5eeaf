// A back-end for the delta-delta-sigma preset in another house style: its own port names, a reset
// that is asynchronous and active low, only DWA, an unpruned CIC, and one more clock of latency.
//
//   python examples/closed_loop_bench.py examples/renamed_backend.v

module renamed_backend (
  input  wire              ck,
  input  wire              reset_n,
  input  wire              comp,
  output wire       [31:0] dac_en,
  output wire              fchop,
  output reg signed [13:0] dout,
  output reg               drdy
);
  reg  [4:0]  count, pointer;
  reg  [6:0]  divider;
  wire        at_end = comp ? count == 31 : count == 0;
  wire [4:0]  level  = at_end ? count : comp ? count + 5'd1 : count - 5'd1;
  wire [63:0] run    = ((64'd1 << level) - 1) << pointer;
  assign dac_en = run[31:0] | run[63:32];
  assign fchop  = divider[6];

  // Three integrators, and three combs that each take a clock, once in 512.
  reg [8:0]  phase;
  reg [3:0]  turn;
  reg [31:0] sum1, sum2, sum3, past1, past2, past3, comb1, comb2, comb3;

  always @(posedge ck or negedge reset_n)
    if (!reset_n) begin
      count <= 16;
      {pointer, divider, phase, turn, dout, drdy} <= 0;
      {sum1, sum2, sum3, past1, past2, past3, comb1, comb2, comb3} <= 0;
    end else begin
      count   <= level;
      pointer <= pointer + level;
      divider <= divider + 7'd1;
      phase   <= phase + 9'd1;
      sum1    <= sum1 + {27'd0, count} - 32'd16;
      sum2    <= sum2 + sum1;
      sum3    <= sum3 + sum2;
      turn    <= {turn[2:0], phase == 511};
      if (turn[0]) {comb1, past1} <= {sum3 - past1, sum3};
      if (turn[1]) {comb2, past2} <= {comb1 - past2, comb1};
      if (turn[2]) {comb3, past3} <= {comb2 - past3, comb2};
      if (turn[3]) dout <= comb3[31:18] + {13'd0, comb3[17]};
      drdy <= turn[3];
    end
endmodule
