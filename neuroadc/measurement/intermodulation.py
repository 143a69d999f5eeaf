"""The two-tone test: a small wanted tone beside a large interferer."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.measurement.analysis import RESOLVED, Analyser
from neuroadc.measurement.dynamic import decibels
from neuroadc.measurement.record import (
    MIN_CYCLES,
    Band,
    Data,
    Quantity,
    Record,
    hertz,
    load,
    positive,
)

# (m, n) of m·signal + n·interferer, lowest order first: all to the fifth order, and the
# interferer's harmonics to the tenth.
_PRODUCTS = sorted(
    [(m, n) for m in range(1, 6) for n in range(m - 5, 6 - m) if (m, n) != (1, 0)]
    + [(0, n) for n in range(2, 11)],
    key=lambda pair: (pair[0] + abs(pair[1]), pair[0]),
)


@dataclass(frozen=True, kw_only=True)
class Product:
    """The line at `m`·signal + `n`·interferer, after aliasing."""

    m: int
    n: int
    frequency: float
    #: Peak.
    amplitude: float
    #: Against the wanted signal.
    level_db: float


@dataclass(frozen=True, kw_only=True)
class TwoTone:
    """What `two_tone` found. Amplitudes are peak."""

    #: The wanted tone over all harmonics and intermodulation products in the band together.
    sir_db: float
    #: The wanted tone over the largest of them alone.
    sir_largest_db: float
    signal_frequency: float
    signal_amplitude: float
    interferer_frequency: float
    interferer_amplitude: float
    #: Largest first.
    products: tuple[Product, ...]
    #: In the band, without DC, the tones and their products.
    noise_rms: float
    band: tuple[float, float]

    def as_dict(self) -> dict[str, Any]:
        """The fields as strict JSON values."""
        products = [asdict(product) for product in self.products]
        return {**asdict(self), "band": list(self.band), "products": products}


def two_tone(
    data: Data,
    signal: Quantity,
    interferer: Quantity,
    rate: Quantity | None = None,
    *,
    band: Band | None = None,
    channel: int | str = 0,
) -> TwoTone:
    """The signal-to-interferer ratio, from the frequencies of the two tones.

    The interferer's own line does not count against the signal; the distortion that it causes
    does. It may lie outside the band, or not show at all, as when it is common mode.
    """
    record = load(data, rate, channel)
    low, high = edges = record.band(band)
    tones = [record.alias(positive(f, "Hz", "a tone's frequency")) for f in (signal, interferer)]
    if not low <= tones[0] <= high:
        raise InputError(
            f"the signal at {hertz(tones[0])} is outside the band, {hertz(low)} to {hertz(high)};"
            " widen the band or move the tone"
        )
    _require_apart(record, tones)
    analyser = Analyser(record := record.narrowed(max(high, 1.02 * tones[1])))
    survey, apart = analyser.survey(), abs(tones[0] - tones[1])
    tones = [
        analyser.near(survey, f, min(max(record.resolution, 0.01 * f), apart / 4)) or f
        for f in tones
    ]
    pair = analyser.fit(tones)
    rest = analyser.density(pair.residual)
    free = [k for k in (0, 1) if analyser.stands_clear(pair.powers[k], tones[k], rest)]

    gap = RESOLVED * record.resolution
    top = min(high + 16 * record.resolution, (record.rate - gap) / 2)
    lines = {(1, 0): tones[0], (0, 1): tones[1]}
    for m, n in _PRODUCTS:
        place = record.alias(m * tones[0] + n * tones[1])
        if place <= top and all(abs(place - other) >= gap for other in (0, *lines.values())):
            lines[m, n] = place
    orders = np.array(list(lines), dtype=np.float64)
    mirrored = orders @ tones / record.source_rate % 1 > 0.5
    slopes = np.where(mirrored[:, None], -orders, orders)[:, free]
    split = analyser.split(list(lines.values()), edges, "auto", slopes, free)

    places, powers = (split.fit.frequencies * record.rate).tolist(), split.fit.powers.tolist()
    margin = record.resolution / 2
    inside = [k for k, place in enumerate(places) if low - margin <= place <= high + margin]
    counted = sorted((k for k in inside if k > 1), key=lambda k: -powers[k])
    if not counted:
        raise InputError("no product of these two tones falls in the band; widen the band")
    # Each fitted line holds the noise of one notch. Over dozens of lines that adds up.
    taken = {k: analyser.taken(split, places[k], edges) for k in inside}
    noise = analyser.noise(split, edges) + sum(taken.values())
    largest = powers[counted[0]]
    total = max(sum(powers[k] - taken[k] for k in counted), largest)
    return TwoTone(
        sir_db=decibels(powers[0], total),
        sir_largest_db=decibels(powers[0], largest),
        signal_frequency=places[0],
        signal_amplitude=math.sqrt(2 * powers[0]),
        interferer_frequency=places[1],
        interferer_amplitude=math.sqrt(2 * powers[1]),
        products=tuple(
            Product(
                m=int(orders[k, 0]),
                n=int(orders[k, 1]),
                frequency=places[k],
                amplitude=math.sqrt(2 * powers[k]),
                level_db=decibels(powers[k], powers[0]),
            )
            for k in counted
        ),
        noise_rms=math.sqrt(noise),
        band=edges,
    )


def _require_apart(record: Record, tones: list[float]) -> None:
    """Refuse tones whose strongest products cannot be told from the signal."""
    signal, interferer = tones
    for tone in tones:
        record.require_tone(tone)
    rivals = [interferer, 2 * interferer, 3 * interferer, 2 * signal - interferer]
    nearest = min((record.alias(f) for f in rivals), key=lambda f: abs(f - signal))
    if math.isclose(nearest, signal, rel_tol=1e-9):
        raise InputError(
            f"the interferer or one of its products falls on the signal at {hertz(signal)};"
            " choose frequencies with no simple ratio, like 1kHz and 900Hz"
        )
    record.require(
        MIN_CYCLES / abs(nearest - signal), f"telling {hertz(signal)} from {hertz(nearest)}"
    )
