"""What goes into a bitstream round the design: its lanes, registers and link."""
