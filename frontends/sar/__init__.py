"""A charge-redistribution SAR converter, with or without a band-pass amplifier ahead of it."""

from neuroadc.frontends.sar.frontend import Sar

FRONTEND = Sar
