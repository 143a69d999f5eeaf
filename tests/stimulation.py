"""Signals as a front end gives them under stimulation: 12.5 kS/s, in codes of 0.534 µV."""

import numpy as np
from scipy import signal

from neuroadc.hdl.canceller import Canceller, CancellerSettings

RATE = 12_500
BITS = 20
MICROVOLT = 2**19 / 280e3
NOISE = 6.35 * MICROVOLT


def noise(seconds, seed=0):
    return np.random.default_rng(seed).normal(0, NOISE, round(seconds * RATE))


def pulses(cycles, frequency, *, width=100e-6, microvolts=50e3, second_phase=-1.0):
    """Biphasic pulses, centred 1 ms after whole `cycles`, flat to 5 kHz and gone by 7.5 kHz.

    The Fourier series is summed on 2**18 points, which is exact to 0.02 µV between them.
    """
    hertz = np.arange(int(7500 / frequency) + 1) * frequency
    rolloff = np.cos(np.pi / 2 * np.clip((hertz - 5000) / 2500, 0, 1)) ** 2
    turn = np.exp(1j * np.pi * hertz * width)
    series = frequency * width * np.sinc(hertz * width) * (turn + second_phase / turn) * rolloff
    period = np.fft.irfft(series * np.exp(-2j * np.pi * hertz * 1e-3), 1 << 18, norm="forward")
    wave = np.interp(cycles % 1 * (1 << 18), np.arange((1 << 18) + 1), np.append(period, period[0]))
    return microvolts * MICROVOLT * wave


def pulse_train(seconds, frequency, start=0.0, **shape):
    return pulses(start + np.arange(round(seconds * RATE)) * frequency / RATE, frequency, **shape)


def neural(seconds, seed=0):
    """100 µV spikes, about 20 a second, on 500 µV of field potential; and the spikes' samples."""
    rng, length = np.random.default_rng(seed + 100), round(seconds * RATE)
    times = np.cumsum(rng.integers(60, 1200, length // 60))
    times = times[times < length]
    ms = np.arange(-20, 21) / RATE * 1e3
    shape = -np.exp(-((ms / 0.2) ** 2)) + 0.35 * np.exp(-(((ms - 0.5) / 0.3) ** 2))
    spikes = np.convolve(np.bincount(times, minlength=length), 100 * shape / -shape.min(), "same")
    field = signal.sosfilt(signal.butter(2, 12, fs=RATE, output="sos"), rng.normal(size=length))
    return (spikes + 500 * field / field.std()) * MICROVOLT, times


def detect(codes):
    """The samples at which the spike band dips below 5 times its noise."""
    band = signal.sosfiltfilt(signal.butter(2, 300, "highpass", fs=RATE, output="sos"), codes)
    return signal.find_peaks(-band, 5 * np.median(np.abs(band)) / 0.6745, distance=12)[0]


def recording(shared_data, row):
    """A minute of ECoG (row 0) or LFP (row 1) under deep brain stimulation, with noise added."""
    millivolts = np.load(shared_data / "dbs-ecog-lfp" / "ecog_lfp_data.npy")[row, :60_000]
    return signal.resample(millivolts, 60 * RATE) * 1e3 * MICROVOLT + noise(60)


def band_db(before, after, low, high):
    """How many dB lower `after` is than `before`, from `low` to `high` Hz."""
    hertz, density = signal.welch(np.array([before, after], float), RATE, nperseg=8 * RATE)
    power = density[:, (hertz >= low) & (hertz <= high)].sum(axis=1)
    return 10 * np.log10(power[0] / power[1])


def cancel(codes, frequency, triggers=None, **options):
    model = Canceller(BITS).model(CancellerSettings(frequency, RATE, **options))
    return model.process(np.rint(codes).astype(np.int64), triggers), model


def suppression_db(artifact, out, wanted):
    return 20 * np.log10(artifact.std() / (out - wanted).std())
