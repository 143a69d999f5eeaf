"""A chip's SPI readout. One `ReadoutMap` gives the gateware, the C header and the host's side."""
