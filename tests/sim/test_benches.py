import numpy as np
import pytest
from amaranth.hdl import Module

import neuroadc
import neuroadc.hdl.selector
from neuroadc.hdl.dwa import Dwa
from neuroadc.sim.benches.bench import Bench, Series
from neuroadc.sim.benches.blocks import block_benches

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("block", block_benches())
def test_each_block_matches_its_model_in_icarus(block):
    bench = block_benches()[block]()
    verdict = bench.run("icarus")
    assert verdict.difference is None
    assert verdict.compared == sum(len(series.values) for series in bench.checks.values())


class SkippingDwa(Dwa):
    """Right in count, but its pointer misses every step that starts at element 5."""

    def elaborate(self, platform):
        m = Module()
        m.submodules.sound = sound = Dwa(self.elements)
        m.d.comb += [
            sound.code.eq(self.code),
            sound.advance.eq(self.advance & ((sound.pointer != 5) | self.code[0])),
            self.select.eq(sound.select),
        ]
        return m


def test_a_broken_dwa_fails_its_block_bench():
    sound = block_benches()["dwa"]()
    difference = (
        Bench(SkippingDwa, sound.drives, sound.checks, sound.limit).run("icarus").difference
    )
    codes, advances = (np.array(sound.drives[port].values) for port in ("code", "advance"))
    pointers = np.r_[0, np.cumsum(codes * advances)[:-1]] % 32
    first_skip = np.flatnonzero((pointers == 5) & advances & (codes % 2 == 0) & (codes % 32 > 0))[0]
    assert (difference["signal"], difference["sample"]) == ("select", first_skip + 1)


def test_a_broken_dwa_fails_the_closed_loop(monkeypatch):
    design = neuroadc.load_design("delta-delta-sigma")
    monkeypatch.setattr(neuroadc.hdl.selector, "Dwa", SkippingDwa)
    result = neuroadc.cosim(design, simulator="icarus")
    assert not result["passed"]
    assert "DeltaControl" in result["derived_from_rtl"]
    assert result["difference"]["signal"] == "select"
    assert f"sample {result['difference']['sample']} of `select`" in result["difference"]["message"]


def test_an_output_that_never_comes_is_a_failure():
    sound = block_benches()["cic"](order=2, ratio=4, output_bits=8)
    silent = {**sound.drives, "valid_in": Series([0])}
    difference = Bench(sound.gateware, silent, sound.checks, sound.limit).run("icarus").difference
    assert (difference["sample"], difference["actual"]) == (0, None)


def test_the_closed_loop_runs_from_unknown_state_in_icarus_and_keeps_waves(tmp_path):
    design = neuroadc.load_design("delta-delta-sigma").replace(
        dem="tree", dither=True, remove_offset=True
    )
    source = neuroadc.tone("9kHz", "150mV").with_duration("0.2ms")
    result = neuroadc.cosim(design, source, simulator="icarus", waves=tmp_path / "loop.fst")
    assert result["passed"]
    assert (tmp_path / "loop.fst").stat().st_size > 1000
