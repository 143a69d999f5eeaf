import itertools
import math
from functools import cache

import pytest
from in_process import answer, call, refusal

from neuroadc import load_design, presets, reproduce
from neuroadc.frontends.design import paper_presets
from neuroadc.papers.chips import (
    DERIVED,
    PREDICTED,
    Bench,
    Unmeasurable,
    at_least,
    at_most,
    between,
    calibrated,
    experiment,
    not_modelled,
)
from neuroadc.papers.chips import near as figure
from neuroadc.papers.experiments import experiments_of
from neuroadc.papers.reproduction import Reproduction

NAME = "delta-delta-sigma"


@pytest.mark.parametrize(
    ("published", "inside", "outside", "words"),
    [
        (figure("", -80, "dB", PREDICTED), (-81.5, -78.5), (-81.6, -78.4), "± 1.5"),
        (figure("", 12, "µV", PREDICTED), (10.81, 13.19), (10.79, 13.21), "± 1.2"),
        (figure("", 70, "dB", PREDICTED, 3), (67, 73), (66.9, 73.1), "± 3"),
        (at_least("", 70, "mV", PREDICTED), (70, 1e9), (69.9,), "≥ 70"),
        (at_most("", 0, "", PREDICTED), (0,), (1,), "≤ 0"),
        (between("", 5, "", PREDICTED, 4, 7), (4, 7), (3.9, 7.1), "4 to 7"),
    ],
)
def test_tolerances(published, inside, outside, words):
    assert all(map(published.met_by, inside)) and not any(map(published.met_by, outside))
    assert published.tolerance == words


def test_what_cannot_be_measured_is_a_miss_with_its_reason():
    @experiment(*(figure(name, 1, "", PREDICTED) for name in "abcd"))
    def falters(bench):
        yield 1
        yield float("nan")
        raise Unmeasurable("the loop is unstable")

    rows = falters.rows(Bench(load_design(NAME)))
    assert [(row.ok, row.measured) for row in rows] == [(True, 1)] + [(False, None)] * 3
    assert rows[2].note == rows[3].note == "the loop is unstable"


def test_a_bound_has_a_margin_and_a_calibrated_row_its_key():
    @experiment(
        at_least("a", 70, "mV", PREDICTED),
        at_most("b", 1, "%", DERIVED),
        figure("c", 5, "µV", calibrated("thermal_noise")),
    )
    def three(bench):
        yield from (73, 1.25, 5)

    design = load_design(NAME)
    rows = [*three.rows(Bench(design))]
    rows += not_modelled(figure("d", 1, "", PREDICTED, note="no supply")).rows(Bench(design))
    found = Reproduction(rows=tuple(rows), designs=(design,), seed=0, engine="model")
    assert [(r["bound"], r["margin"], r["key"], r["ok"]) for r in found.as_dict()["rows"]] == [
        ("lower", 3, None, True),
        ("upper", -0.25, None, False),
        (None, None, "thermal_noise", True),
        (None, None, None, False),
    ]
    assert found.as_dict()["kinds"]["predicted"] == {"total": 2, "within_tolerance": 1, "bounds": 1}
    total = "2 of 4 within tolerance: 1 of 2 predicted, 0 of 1 derived, 1 of 1 calibrated."
    for words in ("≥ 70", "margin +3", "c [thermal_noise]", "Not modelled: no supply", total):
        assert words in str(found)


def fitted_keys(preset):
    return sorted({f.kind.key for e in experiments_of(preset) for f in e.figures if f.kind.key})


def moved(design, key, factor):
    """`design` with that value times `factor`. For a key in dB, it is the ratio that moves."""
    value = design[key]
    if key.endswith(("gain", "cmrr")):
        return design.replace({key: value + 20 * math.log10(factor)})
    return design.replace(
        {key: type(value)(round(value * factor, 0 if type(value) is int else 30))}
    )


@cache
def rows_of(design, one):
    return one.rows(Bench(design))


@pytest.mark.parametrize(
    ("preset", "key"),
    [
        pytest.param(p, k, marks=pytest.mark.slow if k == "bp1.low" else pytest.mark.exhaustive)
        for p in presets()
        for k in fitted_keys(p)
    ],
)
def test_a_calibrated_key_moves_its_own_rows_and_spoils_no_prediction(preset, key):
    design = load_design(preset)
    for one, factor in itertools.product(experiments_of(preset), (0.8, 1.2)):
        if one.modelled and any(f.kind.key == key or f.kind is PREDICTED for f in one.figures):
            after = one.rows(Bench(moved(design, key, factor)))
            for old, new in zip(rows_of(design, one), after, strict=True):
                if old.key == key:
                    least = 0.1 if old.unit.startswith("dB") else 0.01 * abs(old.measured)
                    assert abs(new.measured - old.measured) > least, new
                assert new.ok or new.kind != "predicted", new


def test_every_preset_has_figures_with_names_of_their_own():
    names = [(p, f.name) for p in presets() for e in experiments_of(p) for f in e.figures]
    assert {preset for preset, _ in names} == set(paper_presets())
    assert len(set(names)) == len(names) >= 85


def test_a_physical_parameter_moves_its_row():
    def slope(*options):
        (row,) = answer("reproduce", NAME, "--only", "slope", *options)["rows"]
        return row

    own, smaller = slope(), slope("--set", "lsb=5mV")
    assert {"design", "figure", "published", "measured", "unit", "kind", "ok"} <= set(own)
    # One element in each clock.
    assert (own["measured"], own["ok"]) == (pytest.approx(6 * 10.24), True)
    assert (own["kind"], own["key"], own["bound"], own["margin"]) == ("derived", None, None, None)
    assert (smaller["measured"], smaller["ok"]) == (pytest.approx(5 * 10.24), False)
    broken = slope("--set", "lsb=2mV")
    assert (broken["measured"], broken["ok"]) == (None, False)
    assert "does not follow" in broken["note"]


@pytest.mark.parametrize("whole", [False, True])
def test_a_users_file_is_held_against_its_presets_paper(tmp_path, whole):
    text = load_design(NAME).replace(lsb="5mV").to_toml()
    (file := tmp_path / "mine.toml").write_text(text if whole else f'preset="{NAME}"\nlsb="5mV"')
    status, out, _ = call("reproduce", file, "--only", "slope")
    assert status == 0
    assert out.startswith("mine") and "51.2" in out and "MISS" in out and "0 of 1 within" in out


@pytest.mark.slow
def test_page_and_plot(tmp_path):
    (file := tmp_path / "<b>x.toml").write_text(f'preset = "{NAME}"\nlsb = "2mV"')
    files = ("--report", tmp_path / "r.html", "--plot", tmp_path / "r.png")
    assert call("reproduce", file, "--only", "slope", *files)[0] == 0
    page = (tmp_path / "r.html").read_text()
    assert "&lt;b&gt;x" in page and "<b>" not in page
    assert "badge bad" in page and "does not follow" in page
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--set mismatch=1%", "needs a DESIGN"),
        (f"{NAME} --only zebra", "no figure"),
        (f"{NAME} --engine rtl", "model or float"),
        (f"{NAME} --seed -1", "seed"),
        ("lna-sar", "starts from one: bandpass-pipeline, ccia-delta-sigma, chopper-amp"),
    ],
)
def test_refusals(options, words):
    assert words in refusal("reproduce", *options.split())


@pytest.mark.slow
def test_some_rows_of_every_paper():
    rows = reproduce(only="SNDR").rows
    assert all(row.measured is not None for row in rows)
    assert sum(row.ok for row in rows) >= 0.75 * len(rows)


@pytest.mark.exhaustive
def test_all_the_papers():
    rows = reproduce().rows
    assert [r for r in rows if r.measured is None and not r.note.startswith("Not modelled")] == []
    assert [r for r in rows if not r.ok and not r.note] == []
    assert [r for r in rows if r.measured is not None and r.kind != "derived" and not r.ok] == []
