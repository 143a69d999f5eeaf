"""Public recordings through a suitable preset, against what SciPy, NumPy and edfio read."""

from typing import NamedTuple

import edfio
import numpy as np
import pytest
from scipy.io import wavfile

import neuroadc

pytestmark = pytest.mark.slow


def read_edf(path):
    file = edfio.read_bdf(path) if path.suffix == ".bdf" else edfio.read_edf(path)
    signals = [signal for signal in file.signals if signal.label != "Status"]
    assert {signal.physical_dimension for signal in signals} == {"uV"}
    return signals[0].sampling_frequency, np.stack([s.data for s in signals], axis=1) * 1e-6


def read_wav(path):
    rate, counts = wavfile.read(path)
    return rate, counts[:, None] * 1e-6


class Case(NamedTuple):
    preset: str
    options: dict
    #: Gives the rate, and volts as samples × channels.
    read: object
    #: The frequencies compared, in Hz.
    band: tuple[float, float]
    #: The chip's published noise over a band that holds this one, in volts RMS.
    noise: float
    #: How far a channel's gain may be from `response`, which is its gain against frequency.
    gain_error: float = 0.01
    response: object = np.ones_like


def cic_droop(frequency):
    return np.sinc(frequency / 20e3) ** 3


def one_pole(bandwidth):
    return lambda frequency: 1 / (1 + 1j * frequency / bandwidth)


# The Δ-ΔΣ readout's gain spreads by 0.73%, and its second-order term adds up to 2% on an offset.
# The chopper amplifier's high-pass corner, 0.2 Hz, turns 8 Hz by 2.5% of a radian.
CASES = {
    "spikes-starling/st11_1_2_A8_1.wav": Case(
        "delta-delta-sigma", {"scale": "1uV"}, read_wav, (300, 7000), 5.53e-6, 0.03, cic_droop
    ),
    "dbs-ecog-lfp/ecog_lfp_data.npy": Case(
        "ccia-delta-sigma",
        {"rate": 1000, "scale": "1mV"},
        lambda path: (1000, np.load(path).T * 1e-3),
        (40, 400),
        6.35e-6,
        response=one_pole(12e3),
    ),
    "ecog-human-m1/sample_data_1.npy": Case(
        "tracking-ecog",
        {"rate": 1000, "scale": "1uV"},
        lambda path: (1000, np.load(path)[:, None] * 1e-6),
        (4, 250),
        5.23e-6,
    ),
    "eeg-edf-bdf/test.edf": Case("chopper-amp", {}, read_edf, (8, 200), 2e-6, 0.03, one_pole(5e3)),
    "eeg-edf-bdf/test.bdf": Case("delta-delta-sigma", {}, read_edf, (2, 200), 2.88e-6, 0.04),
    "sine-simulated/sinewave_noise_200uV.csv": Case(
        "ct-delta-sigma",
        {"rate": 8192, "scale": "1V"},
        lambda path: (8192, np.loadtxt(path)[:, None]),
        (4, 3000),
        12e-6,
    ),
}


def spectrum(volts, rate, first_time, seconds):
    """The Fourier series of the stretch from 0.2 to 0.95 of `seconds`, in volts RMS."""
    times = first_time + np.arange(len(volts)) / rate
    phase = np.clip((times / seconds - 0.2) / 0.75, 0, 1)[:, None]
    window = np.sin(np.pi * phase) ** 2
    level = (window * volts).sum(axis=0) / window.sum()
    size = round(seconds * rate)
    series = np.fft.rfft(window * (volts - level), size, axis=0)
    series *= np.sqrt(2 / (size * (window**2).sum()))
    frequencies = np.arange(len(series)) / seconds
    return series * np.exp(-2j * np.pi * frequencies * first_time)[:, None]


def test_every_recording_has_a_case(shared_data):
    files = {path.relative_to(shared_data).as_posix() for path in shared_data.glob("*/*")}
    assert {name for name in files if not name.endswith((".txt", "_matlab.csv"))} == set(CASES)


@pytest.mark.parametrize("whole", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize("name", CASES)
def test_the_output_is_the_input(shared_data, name, whole):
    case = CASES[name]
    rate, volts = case.read(shared_data / name)
    seconds, count = int(len(volts) / rate) if whole else 1, volts.shape[1]
    channels = list(range(count)) if whole else sorted({0, count - 1})
    volts = volts[: round(seconds * rate), channels]
    source = neuroadc.recording(shared_data / name, channels=channels, **case.options)
    result = neuroadc.run(case.preset, source.with_duration(seconds))

    bins = np.arange(case.band[0] * seconds, case.band[1] * seconds)
    expected = spectrum(volts, rate, 0, seconds)[bins] * case.response(bins / seconds)[:, None]
    found = spectrum(result.volts, result.rate, result.times[0], seconds)[bins]
    signal, error = (np.linalg.norm(series, axis=0) for series in (expected, found - expected))
    allowed = np.hypot(1.3 * case.noise, case.gain_error * signal)
    # The BDF's unconnected electrodes sit at -259 mV, and that must be flagged.
    fits = np.abs(volts).max(axis=0) < neuroadc.load_design(case.preset).full_scale
    settled = result.flags[result.times > 0.2 * seconds]
    np.testing.assert_array_equal((settled & neuroadc.OVERLOAD).any(axis=0), ~fits)
    np.testing.assert_array_less(error[fits], allowed[fits])
    assert (signal > 3 * allowed).any(), "silence would pass"
