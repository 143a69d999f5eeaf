"""Getting Verilog into Verilator or Icarus, with cocotb or without."""
