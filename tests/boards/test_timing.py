"""Paths through an iCE40's multipliers count in a build's highest clock."""

import json

import pytest

from neuroadc.boards.flow.timing import reached_mhz

#: A flip-flop's clock to output, its set-up, and a multiplier, in ns.
LAUNCH, SETUP, MULTIPLIER = 1.4, 1.2, 11.23


def delay(ns):
    return "({0}:{0}:{0})".format(round(ns * 1e3))


def routed(folder, wires, settings):
    """The flip-flop `f$1` and the multipliers of `settings`, as nextpnr writes them."""
    lines = ['(CELL (CELLTYPE "top") (INSTANCE )']
    lines += [f"(INTERCONNECT {a} {b} {delay(ns)} {delay(ns)})" for a, b, ns in wires]
    lines += [
        rf"(CELL (INSTANCE f\$1) (IOPATH CLK O {delay(LAUNCH)} {delay(LAUNCH)})",
        f"(SETUPHOLD (posedge I0) (posedge CLK) {delay(SETUP)} (0:0:0))",
    ]
    for name in settings:
        lines.append(f"(CELL (INSTANCE {name}_DSP)")
        lines += [f"(IOPATH CLK O_{bit} {delay(0.1)} {delay(0.1)})" for bit in (0, 31)]
        lines += [f"(SETUPHOLD (posedge {x}_0) (posedge CLK) {delay(0.1)} (0:0:0))" for x in "ABC"]
    (folder / "top.sdf").write_text("\n".join(lines))
    cells = {name: {"type": "SB_MAC16", "parameters": own} for name, own in settings.items()}
    (folder / "top.json").write_text(json.dumps({"modules": {"top": {"cells": cells}}}))
    fmax = {name: {"achieved": 200, "constraint": 12} for name in ("clk", "$PACKER_GND_NET")}
    (folder / "timing.json").write_text(json.dumps({"fmax": fmax}))
    return reached_mhz(folder, {"system": 12e6})["system"]


Q, D = r"f\$1/O", r"f\$1/I0"
THROUGH = [(Q, "m_DSP/A_0", 30), (Q, "m_DSP/B_0", 20), ("m_DSP/O_0", D, 15)]
HALF_REGISTERED = {"BOTOUTPUT_SELECT": "01", "TOPOUTPUT_SELECT": "11"}


@pytest.mark.parametrize(
    ("wires", "settings", "ns"),
    [
        ([(Q, D, 1)], {}, 5),
        (THROUGH, {"m": {}}, LAUNCH + 30 + MULTIPLIER + 15 + SETUP),
        (THROUGH, {"m": {"A_REG": "1"}}, LAUNCH + 20 + MULTIPLIER + 15 + SETUP),
        (THROUGH, {"m": {"A_REG": "1", "B_REG": "1"}}, MULTIPLIER + 15 + SETUP),
        (THROUGH, {"m": {"PIPELINE_16x16_MULT_REG2": "1"}}, LAUNCH + 30 + MULTIPLIER),
        (
            [*THROUGH, ("m_DSP/O_0", "m_DSP/C_0", 2)],
            {"m": HALF_REGISTERED},
            LAUNCH + 30 + MULTIPLIER,
        ),
        (
            [*THROUGH, ("m_DSP/O_31", "n_DSP/C_0", 3), ("n_DSP/O_0", D, 9)],
            {"m": {}, "n": {}},
            LAUNCH + 30 + MULTIPLIER + 3 + MULTIPLIER + 9 + SETUP,
        ),
        # The slowest ways in and out belong to different multipliers, so are no one path.
        (
            [*THROUGH, (Q, "n_DSP/A_0", 2), ("n_DSP/O_0", D, 40)],
            {"m": {}, "n": {}},
            LAUNCH + 30 + MULTIPLIER + 15 + SETUP,
        ),
    ],
)
def test_a_path_goes_through_each_port_that_has_no_register(tmp_path, wires, settings, ns):
    assert routed(tmp_path, wires, settings) == pytest.approx(1e3 / ns, abs=0.006)
