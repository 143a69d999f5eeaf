"""Clock domains from a PLL, with settings that keep to the datasheets' limits."""

from typing import Any, NamedTuple

from amaranth.hdl import ClockDomain, ClockSignal, Instance, Module, Signal
from amaranth.lib import io
from amaranth.lib.cdc import ResetSynchronizer

from neuroadc.base.errors import DesignError
from neuroadc.base.units import format_quantity


class Ratio(NamedTuple):
    """A PLL's oscillator runs at `up` times its input, and its output is that over `down`."""

    up: int
    down: int


class _Limits(NamedTuple):
    oscillator: tuple[float, float]
    output: tuple[float, float]
    dividers: tuple[int, ...]


# No input is divided: either family's phase detector needs 10 MHz.
_LIMITS = {
    "ice40": _Limits((533e6, 1066e6), (16e6, 275e6), (2, 4, 8, 16, 32, 64)),
    "ecp5": _Limits((400e6, 800e6), (3.125e6, 400e6), tuple(range(1, 129))),
}
#: Full-speed USB samples at 48 MHz, to within a quarter of a percent.
_USB_CLOCK, _USB_TOLERANCE = 48e6, 0.0025


def pll_ratios(family: str, source: float) -> dict[float, Ratio]:
    """Every frequency that the PLL can make, with the ratio nearest the middle of its range."""
    limits = _LIMITS[family]
    (slowest, fastest), (least, most) = limits.oscillator, limits.output
    ups = [up for up in range(1, 129) if slowest <= source * up <= fastest]
    return {
        source * up / down: Ratio(up, down)
        for up in sorted(ups, key=lambda up: -abs(2 * source * up - slowest - fastest))
        for down in limits.dividers
        if least <= source * up / down <= most
    }


def _nearest(family: str, source: float, frequency: float, tolerance: float) -> Ratio:
    ratios = pll_ratios(family, source)
    nearest = min(ratios, key=lambda made: abs(made - frequency))
    if abs(nearest - frequency) > tolerance:
        raise DesignError(
            f"this board's PLL cannot make {format_quantity(frequency, 'Hz', 7)}; the nearest is "
            f"--clock {format_quantity(nearest, 'Hz', 9).replace(' ', '')}"
        )
    return ratios[nearest]


def usb_clocks(source: float) -> tuple[Ratio, dict[str, float]]:
    """The ECP5's ratio for the domain `usb_io`; and its frequency, and that of `usb`."""
    # A tenth of the tolerance is left for the board's oscillator.
    ratio = _nearest("ecp5", source, _USB_CLOCK, 0.9 * _USB_TOLERANCE * _USB_CLOCK)
    made = source * ratio.up / ratio.down
    return ratio, {"usb_io": made, "usb": made / 4}


def add_clocks(m: Module, platform: Any, family: str, frequency: float, usb: bool = False) -> None:
    """Give `m` a `sync` domain at `frequency`, and perhaps USB's. Each waits for its PLL's lock."""
    source = platform.default_clk_frequency
    if frequency == source and not usb:
        return
    port = platform.request(platform.default_clk, dir="-")
    if family == "ice40":
        locked = _ice40(m, port, source, _nearest(family, source, frequency, 1))
        _add_domain(m, platform, "sync", frequency, locked)
        return
    m.submodules.pad = pad = io.Buffer("i", port)
    if usb:
        (up, down), clocks = usb_clocks(source)
        locked = _ecp5(m, pad.i, source, up, {"usb_io": down, "usb": 4 * down})
        for name, made in clocks.items():
            _add_domain(m, platform, name, made, locked)
    if frequency == source:  # then there is USB's PLL, whose lock ends the reset
        m.d.comb += ClockSignal().eq(pad.i)
    else:
        up, down = _nearest(family, source, frequency, 1)
        locked = _ecp5(m, pad.i, source, up, {"sync": down})
    _add_domain(m, platform, "sync", frequency, locked)


def _add_domain(m: Module, platform: Any, name: str, frequency: float, locked: Signal) -> None:
    m.domains += (domain := ClockDomain(name))
    m.submodules[f"{name}_reset"] = ResetSynchronizer(~locked, domain=name)
    platform.add_clock_constraint(domain.clk, frequency)


def _ice40(m: Module, port: Any, source: float, ratio: Ratio) -> Signal:
    locked = Signal()
    m.submodules.pll = Instance(
        "SB_PLL40_PAD",
        p_FEEDBACK_PATH="SIMPLE",
        p_DIVR=0,
        p_DIVF=ratio.up - 1,
        p_DIVQ=ratio.down.bit_length() - 1,
        p_FILTER_RANGE=1 if source < 17e6 else 2,
        i_PACKAGEPIN=port.io,
        i_RESETB=1,
        i_BYPASS=0,
        o_PLLOUTGLOBAL=ClockSignal(),
        o_LOCK=locked,
    )
    return locked


def _ecp5(m: Module, clock: Signal, source: float, up: int, dividers: dict[str, int]) -> Signal:
    """CLKOP is the feedback alone, so the domains can have any dividers. All are in phase."""
    locked, feedback = Signal(), Signal()
    outputs = [("CLKOP", up, feedback)]
    for output, (name, down) in zip(("CLKOS", "CLKOS2"), dividers.items(), strict=False):
        outputs.append((output, down, ClockSignal(name)))
    settings: dict[str, Any] = {}
    for output, down, signal in outputs:
        settings |= {
            f"a_FREQUENCY_PIN_{output}": str(source * up / down / 1e6),
            f"p_{output}_ENABLE": "ENABLED",
            f"p_{output}_DIV": down,
            f"p_{output}_CPHASE": down - 1,
            f"o_{output}": signal,
        }
    m.submodules += Instance(
        "EHXPLLL",
        a_FREQUENCY_PIN_CLKI=str(source / 1e6),
        a_ICP_CURRENT="12",
        a_LPF_RESISTOR="8",
        a_MFG_ENABLE_FILTEROPAMP="1",
        a_MFG_GMCREF_SEL="2",
        p_CLKI_DIV=1,
        p_CLKFB_DIV=1,
        p_FEEDBK_PATH="CLKOP",
        i_CLKI=clock,
        i_CLKFB=feedback,
        i_RST=0,
        i_STDBY=0,
        o_LOCK=locked,
        **settings,
    )
    return locked
