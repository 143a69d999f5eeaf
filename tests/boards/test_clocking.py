"""The PLLs' settings as they are emitted, against the limits in Lattice's datasheets."""

import re

import pytest
from amaranth.hdl import Fragment, Instance, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

import neuroadc
from neuroadc.boards.flow.top import Top
from neuroadc.boards.gateware.clocking import add_clocks, pll_ratios
from neuroadc.boards.gateware.lane_ports import Layout
from neuroadc.boards.table import BOARDS


def emitted(board, frequency, **options):
    """Each PLL's parameters."""
    m = Module()
    add_clocks(m, BOARDS[board].new_platform(), BOARDS[board].family, frequency, **options)
    parts = [part for part, *_ in Fragment.get(m, None).subfragments]
    return [
        {name: getattr(value, "value", value) for name, value in part.parameters.items()}
        for part in parts
        if isinstance(part, Instance)
    ]


def ecp5_outputs(p):
    """The frequencies of an EHXPLLL on 25 MHz, beyond its feedback, once its limits are checked."""
    assert p["FEEDBK_PATH"] == "CLKOP" and 1 <= p["CLKFB_DIV"] <= 80
    detector = 25e6 / p["CLKI_DIV"]
    oscillator = detector * p["CLKFB_DIV"] * p["CLKOP_DIV"]
    assert 10e6 <= detector <= 400e6 and 400e6 <= oscillator <= 800e6
    dividers = [p[name] for name in ("CLKOP_DIV", "CLKOS_DIV", "CLKOS2_DIV") if name in p]
    assert all(1 <= d <= 128 and 3.125e6 <= oscillator / d <= 400e6 for d in dividers)
    return [oscillator / d for d in dividers[1:]]


def test_every_ice40_setting_is_within_the_limits():
    made = pll_ratios("ice40", 12e6)
    assert set(BOARDS["icebreaker"].clocks[1:]) <= set(made)
    for frequency in made:
        (p,) = emitted("icebreaker", frequency)
        detector = 12e6 / (p["DIVR"] + 1)
        oscillator = detector * (p["DIVF"] + 1)
        assert 10e6 <= detector < 17e6 and p["FILTER_RANGE"] == 1
        assert 533e6 <= oscillator <= 1066e6 and p["DIVF"] < 128 and 1 <= p["DIVQ"] <= 6
        assert 16e6 <= oscillator / 2 ** p["DIVQ"] == frequency <= 275e6


@pytest.mark.slow
def test_every_ecp5_setting_is_within_the_limits():
    for frequency in {*pll_ratios("ecp5", 25e6), *BOARDS["ulx3s-85f"].clocks} - {25e6}:
        (p,) = emitted("ulx3s-85f", frequency)
        assert ecp5_outputs(p) == [pytest.approx(frequency, abs=1)]


@pytest.mark.parametrize("system", [25e6, 40e6])
def test_usb_has_clocks_within_the_limits_and_its_own_tolerance(system):
    usb, *others = map(ecp5_outputs, emitted("ulx3s-25f", system, usb=True))
    assert usb == [pytest.approx(48e6, rel=0.002), usb[0] / 4]
    assert others == [[system]] * (system != 25e6)


@pytest.mark.parametrize(("frequency", "nearest"), [(20.2e6, "20.25MHz"), (300e6, "270MHz")])
def test_a_clock_that_the_pll_cannot_make_is_refused_with_the_nearest(frequency, nearest):
    with pytest.raises(neuroadc.NeuroadcError, match=f"--clock {nearest}"):
        emitted("icebreaker", frequency)


def test_the_ulx3s_keeps_its_esp32_from_reloading_the_fpga():
    class Idle(wiring.Component):
        rx: In(1)
        tx: Out(1)
        running: Out(1)

        def elaborate(self, platform):
            return Module()

    board = BOARDS["ulx3s-25f"]
    files = board.new_platform().build(Top(Idle(), board, Layout(25e6), None), do_build=False).files
    top = files["top.il"].split("\nend\n")[0]
    for site in ("L2", "F1"):
        port = re.search(rf'LOCATE COMP "(\w+)" SITE "{site}"', files["top.lpf"])[1]
        assert re.search(rf"output \d+ +\\{port}\n", top)
    assert len(re.findall(r"^connect \\o(\$\d+)? 1'1$", top, re.M)) == 2
