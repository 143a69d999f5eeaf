"""A capacitively coupled chopper amplifier, read out by the continuous-time ΔΣ."""

from neuroadc.frontends.chopper_amplifier.frontend import ChopperAmplifier

FRONTEND = ChopperAmplifier
