"""The dissertation's circuit simulations of its ADC, section 3.4."""

from neuroadc.measurement import linearity, measure
from neuroadc.papers.chips import PREDICTED, Bench, Values, at_most, experiment, near
from neuroadc.signals.sources import tone

_SIMULATED = "Published from circuit simulation; ours has the measured stages' errors and noise"


@experiment(
    near("SNDR at 218 Hz, full scale", 49.64, "dB", PREDICTED, note=_SIMULATED),
    near("SNDR at 2.1 kHz, full scale", 48.22, "dB", PREDICTED, note=_SIMULATED),
)
def sndr(bench: Bench) -> Values:
    for frequency in ("218Hz", "2.1003kHz"):
        yield measure(bench.run(tone(frequency, 0.999 * bench.design.full_scale))).sndr_db


@experiment(
    at_most("Largest DNL", 0.5, "LSB", PREDICTED, note="Histogram of a sine 2% over full scale"),
    at_most("Largest INL", 0.5, "LSB", PREDICTED, note="Against the line through the end points"),
)
def static_linearity(bench: Bench) -> Values:
    design = bench.design
    source = tone("218.37Hz", 1.02 * design.full_scale).with_duration(2**18 / design.modulator_rate)
    result = bench.run(source)
    # A calibrated design's codes have fraction bits, and linearity is that of whole LSBs.
    unit, settled = 1 << design["fraction_bits"], round(result.info.settling * result.rate)
    found = linearity((result.codes[settled:, 0] + unit // 2) // unit)
    yield found.max_dnl
    yield found.max_inl
