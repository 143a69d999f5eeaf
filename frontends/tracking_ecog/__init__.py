"""The ECoG readout: a high-pass ΔΣ with its amplifier in the loop and a tracking quantizer."""

from neuroadc.frontends.tracking_ecog.frontend import TrackingEcog

FRONTEND = TrackingEcog
