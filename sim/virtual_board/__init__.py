"""A board without a board: the instrument's RTL or netlist behind a serial port."""
