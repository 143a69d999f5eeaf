"""Any ΔΣ loop: from an ABCD matrix, a form, or a SPICE netlist."""

from neuroadc.frontends.delta_sigma.frontend import DeltaSigma

FRONTEND = DeltaSigma
