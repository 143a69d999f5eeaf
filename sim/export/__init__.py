"""Verilog for a chip team, with its testbench, port table and constraints."""
