from pathlib import Path

import pytest

import neuroadc
from neuroadc import NeuroadcError
from neuroadc.sim.checking.equivalence import Graph, judged

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_backend.v"
DESIGN = "delta-delta-sigma"


def test_a_seeded_few_of_our_export():
    result = neuroadc.mutate("pipeline", mutants=16, simulator="icarus")
    assert (result["mutants"], result["survivors"]) == (16, [])
    assert result["caught"] >= 12


@pytest.mark.exhaustive
@pytest.mark.parametrize("preset", neuroadc.presets())
def test_nineteen_in_twenty_are_caught(preset):
    assert neuroadc.mutate(preset, mutants=300)["score"] >= 0.95


def test_survivors_of_a_weak_scenario_are_sorted_and_come_with_their_lines(tmp_path):
    """`dc` never turns the tree on, so faults there are missed."""
    text = EXAMPLE.read_text()
    start, end = text.index("  genvar n;"), text.index("  assign select")
    (tmp_path / "tree.vh").write_text(text[start:end])
    (tmp_path / "my rtl.v").write_text(f'{text[:start]}`include "tree.vh"\n{text[end:]}')
    options = {"scenarios": "dc", "simulator": "icarus", "mutants": 6, "effort": 60}
    result = neuroadc.mutate(DESIGN, backend=tmp_path / "my rtl.v", **options)
    assert result["score"] < 0.9
    assert result["caught_by"] == {"dc": result["caught"]}
    in_tree = [mutant for mutant in result["survivors"] if mutant["file"] == "tree.vh"]
    assert {mutant["verdict"] for mutant in in_tree} == {"missed"}
    lines = text[start:end].split("\n")
    assert all(mutant["source"] == lines[mutant["line"] - 1].strip() for mutant in in_tree)


def test_rtl_that_fails_unchanged_is_refused(tmp_path):
    (tmp_path / "mine.v").write_text(EXAMPLE.read_text().replace("= divider[7]", "= 0"))
    with pytest.raises(NeuroadcError, match=r"no fault planted.*`cmfb`.*--scenario no-dc"):
        neuroadc.mutate(DESIGN, backend=tmp_path / "mine.v", scenarios="dc", simulator="icarus")


def test_the_prover_tells_a_hidden_fault_from_none(tmp_path):
    """A register that is always 0 guards the output. Mutant 1 only changes what it hides, mutant 2
    shows a clock later, and mutant 3 changes a register that nothing reads."""
    low, high, free, never, late, unread = 2, 4, 6, 8, 10, 12
    gates = [(high ^ 1, low), (high, low ^ 1), (high, low), (never, free)]  # 14, 16, 18, 20
    gates += [(14, never), (16, free), (22 ^ 1, late ^ 1)]  # 22, 24, 26
    graph = Graph(3, [20, 24, 18], gates, [26 ^ 1])
    assert unread not in (literal & ~1 for gate in gates for literal in gate)
    verdicts = [judged(graph, [1, 2], number, 60, tmp_path) for number in (1, 2, 3)]
    assert verdicts == ["equivalent", "missed", "equivalent"]
