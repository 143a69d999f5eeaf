"""The analog cores: their physics, their fixed-point form, and its gateware. Internal."""

from neuroadc.base.old_names import stand_in

stand_in(__name__)
