"""The analog cores: their physics, their fixed-point form, and its gateware. Internal."""
