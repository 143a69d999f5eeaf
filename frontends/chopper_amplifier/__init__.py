"""A capacitively coupled chopper amplifier, read out by the continuous-time ΔΣ."""

from frontends.chopper_amplifier.frontend import ChopperAmplifier

FRONTEND = ChopperAmplifier
