"""Running a design on an FPGA board: its gateware, its link, its driver and its build. Internal."""

from neuroadc.base.old_names import stand_in

stand_in(__name__)
