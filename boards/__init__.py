"""Running a design on an FPGA board: its gateware, its link, its driver and its build. Internal."""
