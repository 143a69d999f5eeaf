"""Design files as people save and mistype them."""

import re

import numpy as np
import pytest

import neuroadc
from neuroadc.base.errors import DesignError, InputError
from neuroadc.frontends.design import frontend_of, parse_design, parse_setting

START = 'preset = "delta-delta-sigma"\n'
CLEAN = f'# Goë\nformat = 1\n{START}osr = 1024\ndem = "tree"\ngm1 = "30µS"\nchopping = false\n'

SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "a Japanese comment": "# 、設計\n".encode("shift_jis") + CLEAN.encode(),
    "one stray byte": CLEAN.encode().replace("ë".encode(), b"\xeb"),
    "Windows line ends": CLEAN.replace("\n", "\r\n").encode(),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "code fence": f"```toml\n{CLEAN}```".encode(),
    "no-break spaces": CLEAN.replace(" ", "\u00a0").encode(),
    "capitals": CLEAN.replace("tree", "Tree").replace("delta", "Delta").encode(),
    "full-width letters": CLEAN.replace("tree", "ｔｒｅｅ").encode(),
    "numbers as text": re.sub(r"= (\w+)", r'= "\1"', CLEAN).encode(),
    "u and a space": CLEAN.replace("30µS", " 30 uS ").encode(),
}


def load(folder, content):
    (folder / "mine.toml").write_bytes(content)
    return neuroadc.load_design(folder / "mine.toml")


@pytest.mark.parametrize("form", SAVED)
def test_an_ordinary_file_reads_as_a_clean_one(tmp_path, form):
    design = load(tmp_path, SAVED[form])
    for read in (design, parse_design(design.to_toml(), "copy")):
        assert [read[key] for key in ("osr", "dem", "gm1", "c1")] == [1024, "tree", 30e-6, 230e-15]
        assert read["chopping"] is False


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (START + 'mismach = "1%"', "no key 'mismach'. Did you mean 'mismatch'?"),
        (START + "OSR = 256", "Did you mean 'osr'?"),
        (START + "zzz = 1", "--keys"),
        ('prest = "delta-delta-sigma"', "Did you mean 'preset'?"),
        ('preset = "delta-delta-sigm"', "Did you mean 'delta-delta-sigma'?"),
        ('preset = "zzz"', "The presets are"),
        ('architecture = "../hdl"', "there is no architecture"),
        ('architecture = "delta-delta-sigma"', "the key `rate` is missing"),
        ("", "needs a line like preset ="),
        (START + "format = 2", "upgrade neuroadc"),
        (START + 'c1 = "230fV"', "c1: '230fV' has the wrong unit: expected a quantity in F"),
        (START + 'mismatch = "0,5%"', "decimals with a point"),
        (START + "mismatch = 0,5", "in 'mismatch = 0,5'"),
        (START + "mismatch = 1%", "straight quotes"),
        (START + "dem = “tree”", "straight quotes"),
        (START + "osr = 256\nosr = 512", "each key once"),
        (START + 'dem = "tre"', "'off', 'dwa', 'tree' or 'steady'"),
        (START + "channels = true", "should be a number"),
        (START + "osr = 256.5", "osr = 256.5, but it should be a valid integer"),
        (START + "rate = nan", "not a finite number"),
        (START + "channels = 100_000", "less than or equal to 1024"),
        (START + "osr = 1_000_000_000", "less than or equal to 4096"),
        (START + "osr = " + "9" * 5000, "not valid TOML"),
        (START + "osr = " + "[" * 5000, "not valid TOML"),
        (START + "#" * (1 << 20), "over 1 MB"),
    ],
    ids=lambda text: text.removeprefix(START)[:24],
)
def test_each_mistake_has_its_message(tmp_path, text, message):
    with pytest.raises(DesignError, match=re.escape(message)):
        load(tmp_path, text.encode())


def test_what_is_no_design_file_is_named(tmp_path):
    np.save(tmp_path / "data.npy", np.arange(9.0))
    for name, message in [("data.npy", "not a text"), ("", "cannot read"), ("no", "nor a file")]:
        with pytest.raises(DesignError, match=message):
            neuroadc.load_design(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "content", "line"),
    [
        ("filter.cir", b"* RC\nR1 in out 1k\n", 'netlist = "filter.cir"'),
        ("Filter.SP", b"RC\nR1 in out 1k\n", 'netlist = "Filter.SP"'),
        ("loop.csv", b"1,1,-1\n1,0,0\n", 'abcd = "loop.csv"'),
        ("loop.npy", b"\x93NUMPY\x01\x00v\x00", 'abcd = "loop.npy"'),
    ],
)
def test_a_loop_given_as_the_design_is_told_its_key(tmp_path, name, content, line):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(DesignError, match=re.escape(f'architecture = "delta-sigma", {line}')):
        neuroadc.load_design(tmp_path / name)


def test_a_design_file_may_have_any_ending(tmp_path):
    (tmp_path / "mine.net").write_text(START, encoding="utf-8")
    assert neuroadc.load_design(tmp_path / "mine.net").preset == "delta-delta-sigma"


@pytest.mark.parametrize("name", ["delta-sigma", "sar", "chopper-amplifier"])
def test_an_architecture_is_not_taken_for_a_mistyped_preset(tmp_path, name):
    with pytest.raises(DesignError, match=f'architecture = "{name}"'):
        neuroadc.load_design(name)
    with pytest.raises(DesignError, match=f'architecture = "{name}"'):
        load(tmp_path, f'preset = "{name}"'.encode())


def test_a_setting_is_toml_or_else_text():
    typed = ["osr = 64", "dem=off", "chopping=false", "mismatch=1%", "osr=" + "9" * 5000]
    assert [parse_setting(text)[1] for text in typed] == [64, "off", False, "1%", "9" * 5000]
    with pytest.raises(DesignError, match="KEY=VALUE"):
        parse_setting("osr")


@pytest.mark.slow
@pytest.mark.parametrize("preset", neuroadc.presets())
def test_no_key_takes_a_value_of_the_wrong_kind(preset):
    design = neuroadc.load_design(preset)
    for key in type(frontend_of(design).parameters).model_fields:
        for value in ("1 furlong", float("nan"), float("inf"), [[]]):
            with pytest.raises(DesignError, match=key):
                design.replace({key: value})


@pytest.mark.slow
def test_a_wrong_scale_is_named(tmp_path):
    np.save(tmp_path / "counts.npy", 2000 * np.sin(np.arange(2000)))
    source = neuroadc.recording(tmp_path / "counts.npy", rate="20kHz", scale="0.1V")
    with pytest.raises(InputError, match=r"far beyond this design's full scale.*check --scale"):
        neuroadc.run("delta-delta-sigma", source)
