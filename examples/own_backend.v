// A back-end for the delta-delta-sigma preset, written by hand, in the place of ours:
//
//   neuroadc cosim delta-delta-sigma --backend examples/own_backend.v
//
// It has the ports that `neuroadc export delta-delta-sigma` lists.
// Try `pointer <= 0`, and watch the report.

module own_backend (
  input  wire               clk,
  input  wire               rst,
  input  wire               decision,
  input  wire               zero,
  input  wire        [1:0]  dem,
  input  wire               chopping,
  output wire        [31:0] select,
  output wire               chop,
  output wire               cmfb,
  output wire signed [4:0]  raw,
  output reg                raw_valid,
  output wire               overload,
  output wire signed [13:0] code,
  output reg                code_valid
);
  // The feedback accumulator stays at either end. The DAC gets its next value at once.
  reg  [4:0] feedback;
  wire       blocked = decision ? feedback == 31 : feedback == 0;
  wire [5:0] step    = blocked ? 6'd0 : decision ? 6'd1 : -6'd1;
  wire [4:0] level   = feedback + step[4:0];

  // DWA: `level` elements in a row, from the pointer on, round the end.
  reg  [4:0]  pointer;
  wire [63:0] run = ((64'd1 << level) - 1) << pointer;

  // The tree: node n deals its count out to the nodes 2n and 2n + 1, and 32 to 63 are the elements.
  // An odd count leaves one over. That goes to the side that is owed one, or else as a coin falls.
  reg  [22:0] coins;
  wire [31:0] leaves;
  genvar n;
  generate
    for (n = 1; n < 64; n = n + 1) begin : node
      wire [4:0] count;
      if (n == 1) assign count = level;
      else        assign count = node[n / 2].count[4:1]
                                 + {3'd0, node[n / 2].count[0] & (node[n / 2].inner.left ^ n[0])};
      if (n < 32) begin : inner
        reg  owing, owed_left;
        wire left = owing ? owed_left : coins[$clog2(n + 1) - 1] & dem[0];
        always @(posedge clk)
          if (rst) {owing, owed_left} <= 0;
          else if (count[0]) {owing, owed_left} <= {~owing, ~left};
      end else assign leaves[n - 32] = count[0];
    end
  endgenerate
  assign select = dem[1] ? leaves : run[31:0] | run[63:32];

  // The output accumulator takes the same steps from a zero of its own, and `raw` saturates.
  reg  [5:0] count;
  reg        was_blocked;
  wire       clipped = count[5] != count[4];
  assign raw      = clipped ? {count[5], {4{~count[5]}}} : count[4:0];
  assign overload = was_blocked | clipped;

  reg [7:0] divider;
  assign chop = divider[6] & chopping;
  assign cmfb = divider[7];

  always @(posedge clk)
    if (rst) begin
      feedback <= 16;
      coins    <= 23'h2545F4;
      {pointer, count, was_blocked, divider, raw_valid} <= 0;
    end else begin
      feedback    <= level;
      pointer     <= dem == 1 ? pointer + level : 5'd0;
      coins       <= {coins[16:0], coins[22:17] ^ coins[17:12]};
      count       <= zero ? 6'd0 : count + step;
      was_blocked <= blocked;
      divider     <= divider + 1;
      raw_valid   <= 1;
    end

  // A third-order CIC that decimates by 512. To match bit for bit, it drops the same low bits as
  // ours. The third integrator restarts at each output, so two combs are enough.
  reg  [8:0]  phase;
  reg  [31:0] first, second;
  reg  [26:0] third;
  reg  [17:0] past_sum, past_comb, result;
  wire [26:0] sum  = third + second[31:5];
  wire [17:0] comb = sum[26:9] - past_sum;
  assign code = result[17:4] + {13'd0, result[3] & (result[4] | (|result[2:0]))};  // half to even

  always @(posedge clk)
    if (rst)
      {phase, first, second, third, past_sum, past_comb, result, code_valid} <= 0;
    else if (raw_valid) begin
      phase      <= phase + 1;
      first      <= first + {{27{raw[4]}}, raw};
      second     <= second + first;
      third      <= phase == 511 ? 27'd0 : sum;
      code_valid <= phase == 511;
      if (phase == 511) {past_sum, past_comb, result} <= {sum[26:9], comb, comb - past_comb};
    end
endmodule
