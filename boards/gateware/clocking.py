"""The `sync` domain from a PLL, where the board's oscillator is not the clock wanted."""

from typing import Any

from amaranth.hdl import ClockDomain, ClockSignal, Instance, Module, Signal
from amaranth.lib import io
from amaranth.lib.cdc import ResetSynchronizer

from neuroadc.base.errors import DesignError
from neuroadc.base.units import format_quantity


def add_pll(m: Module, platform: Any, family: str, frequency: float) -> None:
    """Give `m` a `sync` domain at `frequency`, held in reset until the PLL has locked."""
    port = platform.request(platform.default_clk, dir="-")
    locked = Signal()
    m.domains.sync = domain = ClockDomain()
    make = {"ice40": _ice40, "ecp5": _ecp5}[family]
    make(m, port, platform.default_clk_frequency, frequency, locked)
    m.submodules.reset = ResetSynchronizer(~locked)
    platform.add_clock_constraint(domain.clk, frequency)


def _exactly(choices: dict[float, Any], frequency: float) -> Any:
    nearest = min(choices, key=lambda made: abs(made - frequency))
    if abs(nearest - frequency) > 1:
        raise DesignError(
            f"this board's PLL cannot make {format_quantity(frequency, 'Hz', 7)}; the nearest is "
            f"--clock {format_quantity(nearest, 'Hz', 9).replace(' ', '')}"
        )
    return choices[nearest]


def _ice40(m: Module, port: Any, source: float, frequency: float, locked: Signal) -> None:
    choices = {
        source * feedback / 2**shift: (feedback, shift)
        for feedback in range(1, 129)
        for shift in range(1, 7)
        if 533e6 <= source * feedback <= 1066e6 and source * feedback / 2**shift >= 16e6
    }
    feedback, shift = _exactly(choices, frequency)
    m.submodules.pll = Instance(
        "SB_PLL40_PAD",
        p_FEEDBACK_PATH="SIMPLE",
        p_DIVR=0,
        p_DIVF=feedback - 1,
        p_DIVQ=shift,
        p_FILTER_RANGE=1 if source < 17e6 else 2,
        i_PACKAGEPIN=port.io,
        i_RESETB=1,
        i_BYPASS=0,
        o_PLLOUTGLOBAL=ClockSignal(),
        o_LOCK=locked,
    )


def _ecp5(m: Module, port: Any, source: float, frequency: float, locked: Signal) -> None:
    # The phase detector needs 3.125 MHz, and is steadier the faster it runs: small dividers win.
    choices = {
        source * feedback / divider: (divider, feedback)
        for divider in range(int(source / 3.125e6), 0, -1)
        for feedback in range(1, 81)
    }
    divider, feedback = _exactly(choices, frequency)
    post = round(600e6 / frequency)  # the middle of the oscillator's range
    m.submodules.pad = pad = io.Buffer("i", port)
    m.submodules.pll = Instance(
        "EHXPLLL",
        a_FREQUENCY_PIN_CLKI=str(source / 1e6),
        a_FREQUENCY_PIN_CLKOP=str(frequency / 1e6),
        a_ICP_CURRENT="12",
        a_LPF_RESISTOR="8",
        a_MFG_ENABLE_FILTEROPAMP="1",
        a_MFG_GMCREF_SEL="2",
        p_CLKI_DIV=divider,
        p_CLKFB_DIV=feedback,
        p_FEEDBK_PATH="CLKOP",
        p_CLKOP_ENABLE="ENABLED",
        p_CLKOP_DIV=post,
        p_CLKOP_CPHASE=post - 1,
        i_CLKI=pad.i,
        i_CLKFB=ClockSignal(),
        i_RST=0,
        i_STDBY=0,
        o_CLKOP=ClockSignal(),
        o_LOCK=locked,
    )
