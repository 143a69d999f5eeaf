"""The tracking ΔΣ readout as a `Frontend`."""

import math

from neuroadc.analog_models.circuit import Circuit
from neuroadc.base.errors import DesignError
from neuroadc.base.units import format_quantity
from neuroadc.frontends.cancelling import least_clocks
from neuroadc.frontends.frontend import Control, Frontend, Spec
from neuroadc.frontends.tracking_ecog.circuit import describe
from neuroadc.frontends.tracking_ecog.control import TrackingControl
from neuroadc.frontends.tracking_ecog.parameters import TrackingEcogParameters
from neuroadc.hdl.flash import check_comparators
from neuroadc.hdl.selector import dem_mode
from neuroadc.hdl.tracking_counter import check_counter

#: Samples in which the loop crosses its whole range and locks.
_LOCKING = 256
#: The swings that the emulator covers, in DAC elements.
_LEAST_SWING, _MOST_SWING = 0.5, 64


class TrackingEcog(Frontend):
    """Ivanisevic, Rodriguez and Rusu's readout, for any rate, ratio and number of elements."""

    parameter_class = TrackingEcogParameters

    def __init__(self, p: TrackingEcogParameters) -> None:
        super().__init__(p)
        check_comparators(p.comparators)
        check_counter(p.elements, p.comparators // 2)
        if p.amplifier_tau * p.rate > 1:
            raise DesignError(
                "`amplifier_tau` can be at most one sampling period, which is "
                f"{format_quantity(1 / p.rate, 's')}; lower it or `rate`"
            )
        for name in ("swing", "amplifier_swing"):
            if not _LEAST_SWING <= getattr(p, name) / p.lsb <= _MOST_SWING:
                least, most = (format_quantity(n * p.lsb, "V") for n in (_LEAST_SWING, _MOST_SWING))
                raise DesignError(
                    f"`{name}` must be from {least} to {most} with this `full_scale` and "
                    f"`elements`: {_LEAST_SWING} to {_MOST_SWING} DAC elements"
                )
        clocks = p.clocks(max(4, least_clocks(p, p.ratio_for(p.osr))), 4, "its phases need")
        raw_bits = (p.elements // 2).bit_length() + 1
        # A full-scale sine over the noise of ideal second-order shaping.
        sqnr = 10 * math.log10(7.5 * p.elements**2 * p.osr**5 / math.pi**4)
        self.decimator = p.decimator(
            rate=p.rate, osr=p.osr, input_bits=raw_bits, order=2, snr_db=sqnr, spacing=clocks
        )
        self.spec = Spec(
            rate=p.rate,
            clocks=clocks,
            band=(0.0, p.band),
            full_scale=p.full_scale,
            input_lsbs=(p.input_lsb,),
            interpolation=1 << (p.osr // 4).bit_length() - 1,
            raw_bits=raw_bits,
            raw_lsb=p.lsb,
            # The filter nulls the difference between a code and the input sample that it meets.
            delay=0,
            settling=_LOCKING / p.rate,
            elements=p.elements,
        )

    def control(self) -> Control:
        return TrackingControl(self.parameters, self.spec.clocks)

    def circuit(self, c: Circuit) -> None:
        describe(c, self.parameters)

    def settings(self) -> dict[str, int]:
        p = self.parameters
        return {"dem": dem_mode(p.dem, p.dither), "chopping": p.high_pass}
