"""The DC-coupled Δ-ΔΣ readout: a one-bit ΔΣ core inside a Δ-modulation loop."""

from neuroadc.frontends.delta_delta_sigma.frontend import DeltaDeltaSigma

FRONTEND = DeltaDeltaSigma
