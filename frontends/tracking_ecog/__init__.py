"""The ECoG readout: a high-pass ΔΣ with its amplifier in the loop and a tracking quantizer."""

from frontends.tracking_ecog.frontend import TrackingEcog

FRONTEND = TrackingEcog
