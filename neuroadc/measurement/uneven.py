"""Samples at a simulator's own times, made even without bending the tone."""

import numpy as np

from neuroadc.measurement.analysis import Analyser
from neuroadc.measurement.record import MIN_BINS, Floats, load
from neuroadc.recordings.rows import regridded

_HARMONICS = 10
#: The fit takes every so many rows, to keep to this number.
_MOST_ROWS = 1 << 17


def refitted(even: Floats, times: Floats, values: Floats) -> Floats:
    """`even`, which interpolates `values` at `times` in samples, made again more exactly.

    The tone and its harmonics are fitted at the file's own times, and only what they leave is
    interpolated. So the error of interpolation is a share of the noise, and not of the tone.
    """
    if len(even) < 2 * MIN_BINS or not np.ptp(even):
        return even
    analyser = Analyser(load(even, 1.0, 0))
    if (tone := analyser.locate(analyser.survey(), 0, 0.5)) is None:
        return even
    near = (times > -4) & (times < len(even) + 3)
    times, values, frequency = times[near], values[near], float(tone.frequencies[0])
    if len(times) < 8 * _HARMONICS:
        return even
    orders = np.arange(1, max(min(_HARMONICS, int(0.45 / frequency)), 1) + 1)

    def basis(at: Floats) -> Floats:
        phases = 2 * np.pi * frequency * np.outer(at - len(even) / 2, orders)
        return np.column_stack([np.cos(phases), np.sin(phases), np.ones(len(at))])

    def sines(at: Floats) -> Floats:
        return np.concatenate(
            [basis(part) @ sizes for part in np.array_split(at, 1 + len(at) // 9999)]
        )

    some = slice(None, None, 1 + len(times) // _MOST_ROWS)
    # Each row counts for the time that it stands for.
    weights = np.sqrt(np.gradient(times[some]))
    sizes = np.linalg.lstsq(basis(times[some]) * weights[:, None], values[some] * weights)[0]
    rest = regridded([(times, (values - sines(times))[:, None])], len(even), hold=False)
    return sines(np.arange(len(even), dtype=np.float64)) + np.concatenate(list(rest))[:, 0]
