"""From a design to a bitstream: layout, pins, synthesis, place and route."""
