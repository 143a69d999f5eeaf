"""A continuous-time ΔΣ with a SAR quantizer, generated from its order, OSR, gain and bits."""

from neuroadc.frontends.ct_delta_sigma.frontend import CtDeltaSigma

FRONTEND = CtDeltaSigma
