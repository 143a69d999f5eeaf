"""Netlists: how they are read, and their state space against ngspice."""

import shutil
import subprocess

import numpy as np
import pytest

import neuroadc
from neuroadc.analog_models.spice.nodal import Network
from neuroadc.analog_models.spice.parts import parts_of
from neuroadc.analog_models.spice.text import Reader
from neuroadc.analog_models.spice.values import Scope
from neuroadc.base.errors import DesignError
from neuroadc.frontends.design import parse_design

OPAMP = """.SUBCKT OpAmp inn out PARAMS: gbw=20MEG
G1 mid 0 inn 0 1m
R1 mid 0 100Meg
C1 mid 0 {1m / (6.283 * gbw)}
E1 far 0 mid 0 1
R2 far near 1k
C2 near 0 0.2pF
E2 drive 0 near 0 1
R3 drive out 200
.ENDS
"""
NETLISTS = {
    "stiff op-amps, with loads and a resonator": f"""{OPAMP}.param r=100k c = 10p
Rin IN s1 {{2*R}} ; a comment
Rdac dacn s1
* between a line and its continuation
+ 200K
C1 s1 o1 {{c}}
Cp s1 0 300f
CL o1 0 2p
X1 s1 o1 opamp gbw={{8e7}}
R3 o1 s2 'r*2'
R4 dac s2 266.7k
Cff in s2 1p
C2 s2 out 10pF
X2 s2 out OPAMP
Einv dacn 0 dac 0 -1
Eres outn 0 out 0 -1
Rres outn s1 200MEG
""",
    "ideal op-amps, and capacitors in loops and across sources": """R1 in s 100k
R2 dac s 100k
C1 s out 5p
C2 s out 5p
C3 out 0 1p
C4 s 0 1p
C5 in 0 1p
C6 dac s 0.5p
E1 out 0 0 s 1e9
""",
    "inductors, and sources that follow currents": """G1 0 a in dac 10u
C1 a 0 10p
R1 a b 4.7k
L1 b c 10mH
Vs c 0 DC 0
F1 0 d Vs 2
C2 d 0 20p
R2 d 0 1meg m=2
H1 e 0 Vs 3k
L2 e f 1m
L3 f g 2m
R3 g 0 10k
E1 out g d 0 0.5
""",
}


def network(text, **more):
    return Network(parts_of(Reader().text(f"title\n{text}")), ["in", "dac"], ["out"], 1e6, **more)


def response(system, hertz):
    a, b, c, d = system
    s = 2j * np.pi * hertz[:, None, None] / 1e6
    return (c @ np.linalg.solve(s * np.eye(len(a)) - a, b[None]) + d)[:, 0]


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("name", NETLISTS)
@pytest.mark.parametrize("driven", [0, 1])
def test_the_state_space_agrees_with_ngspice(tmp_path, name, driven):
    sources = f"Vin in 0 0 AC {1 - driven}\nVdac dac 0 0 AC {driven}\n"
    control = ".control\nset numdgt=12\nac dec 5 10 10meg\nwrdata ac.txt v(out)\n.endc\n"
    (tmp_path / "ac.cir").write_text(f"title\n{NETLISTS[name]}{sources}{control}.end\n")
    subprocess.run(["ngspice", "-b", "ac.cir"], cwd=tmp_path, capture_output=True, check=False)
    hertz, real, imaginary = np.loadtxt(tmp_path / "ac.txt").T
    found = response(network(NETLISTS[name]).state_space(), hertz)[:, driven]
    assert np.abs(found / (real + 1j * imaginary) - 1).max() < 1e-4  # 0.001 dB


def test_leaving_out_the_modes_that_have_settled_changes_no_sample():
    from neuroadc.frontends.delta_sigma.pulses import Pulse, sampled

    text, pulse, steps = next(iter(NETLISTS.values())), Pulse("nrz", 0.5, 0.2), []
    whole, slow = network(text), network(text, quiet=pulse.quiet)
    assert len(slow.states) == 2 < len(whole.states)
    for each in (whole, slow):
        m = sampled(each.state_space(), pulse, direct=True)
        steps.append(
            [m[-1, :-2] @ np.linalg.matrix_power(m[:-1, :-2], n) @ m[:-1, -1] for n in range(9)]
        )
    assert steps[1] == pytest.approx(steps[0], rel=1e-6)


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "10pf": 10e-12,
        "200meg": 2e8,
        "4k7": 4700,
        "2r2": 2.2,
        "1f": 1e-15,
        "1m": 1e-3,
        "100ohm": 100,
        "1.5e3k": 1.5e6,
        ".5u": 0.5e-6,
        "2mil": 50.8e-6,
        "{-2^2 + sqrt(in) * max(1k, 2) / lambda}": 996,
    }.items(),
)
def test_values_as_people_write_them(text, value):
    assert Scope({"in": "lambda**2", "lambda": "3"}).value(text) == pytest.approx(value, 1e-12, 0)


GOOD = "G1 0 out in dac 10u\nC1 out 0 10p\n"


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("M1 out in 0 0 nch", "line 4: `m1` is a transistor"),
        ("V1 in 0 SIN(0 1 1k)", "line 4: `v1` is a source"),
        ("V1 a 0 1.8", "line 4: `v1` is a source"),
        ("E1 a 0 POLY(1) out 0 0 1 1", "line 4: `e1` must be linear"),
        ("E1 a 0 value={v(out)}", "line 4: `e1` has `value=`"),
        (".control\nshell echo\n.endc", "line 4: `.control` cannot be honoured"),
        ("R1 out 0 {__import__('os').getpid()}", "line 4: cannot read the value"),
        ("R1 out 0 {9**9**9**9}", "line 4: .* not a finite number"),
        ("R1 out 0 {big}", "line 4: `big` is no number"),
        (".param a={b} b={a}\nR1 out 0 {a}", "line 5: .* depends on itself"),
        ("R1 out typo 1k", "line 4: the node `typo` is floating"),
        ("R1 a b 1k\nC2 a b 1p", "line 4: the node `.` is floating"),
        ("E1 in 0 out 0 1", "line 4: `e1` drives a node that another"),
        ("F1 out 0 Vx 1", "line 4: `f1` follows `vx`"),
        ("C1 out 0 1p", "line 4: there are two parts called `c1`"),
        ("X1 out nothing", "line 4: there is no `.subckt nothing`"),
        (".subckt s a\nX1 a s\n.ends\nX1 out s", "line 5: subcircuits go over 16 deep"),
        (".subckt s a\nR1 a 0 1k", "line 4: this `.subckt` has no `.ends`"),
        ("".join(f"R{n} out 0 1g\n" for n in range(1000)), "1000 parts, at most"),
        (".include other.cir", "line 4: a stored design reads no files"),
    ],
    ids=lambda text: text[:30],
)
def test_what_cannot_be_honoured_is_refused_with_its_line(more, message):
    with pytest.raises(DesignError, match=message):
        network(GOOD + more)


def design_in(folder, netlist):
    (folder / "filter.cir").write_text(netlist)
    keys = 'architecture = "delta-sigma"\nrate = 1e6\nosr = 32\nfull_scale = 1\nlevels = 2\n'
    (folder / "loop.toml").write_text(f'{keys}netlist = "filter.cir"')
    return neuroadc.load_design(folder / "loop.toml")


def test_a_design_keeps_its_netlist_and_what_that_includes(tmp_path):
    (tmp_path / "my parts").mkdir()
    (tmp_path / "my parts" / "gm.lib").write_text(
        ".inc value.inc\r\nG1 0 out in dac {gm}\r\n", "utf-16"
    )
    (tmp_path / "my parts" / "value.inc").write_text(".PARAM GM=5µS", "utf-8")
    design = design_in(
        tmp_path, 'C1 out gnd 10p\n.include "my parts/gm.lib"\n.tran 1n 1u\n.end\nnotes'
    )
    shutil.rmtree(tmp_path)
    assert parse_design(design.to_toml(), "copy") == design
    assert design.replace(osr=64).facts["ntf_poles"][-1] == pytest.approx([0.5, 0])


@pytest.mark.parametrize(
    ("netlist", "message"),
    [
        ("*\n\n* comment\nG1 0 o in dac 10u\nC1 o 0 10p", "no node `out`"),
        (f"*\n\n* comment\n{GOOD}R1 out typo 1k", "filter.cir, line 6: the node `typo`"),
        ("*\n.include filter.cir", "filter.cir, line 2: includes go over 16 deep"),
        ("*\n.include gone.cir", "filter.cir, line 2: there is no file"),
        ("*\nR1 in out 1k\nR2 dac out 1k", "no capacitor or inductor"),
        ("*" * 600_000, "500,000 bytes"),
    ],
    ids=lambda text: text[:30],
)
def test_a_wrong_file_gets_one_message(tmp_path, netlist, message):
    with pytest.raises(DesignError, match=message):
        design_in(tmp_path, netlist)
