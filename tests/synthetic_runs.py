"""Results made from known waveforms, for testing what reads them."""

import numpy as np

from neuroadc.result import OVERLOAD, Result, RunInfo


def make_result(volts, **fields):
    """`volts` through an ideal quantizer that clips. `fields` are those of `RunInfo`."""
    volts = np.reshape(volts, (len(volts), -1)) if np.ndim(volts) == 1 else volts
    defaults = {
        "name": "ideal",
        "design": 'name = "ideal"\n',
        "seed": 1,
        "engine": "model",
        "source": "a test signal",
        "raw": False,
        "rate": 20e3,
        "bits": 16,
        "lsb": 4e-6,
        "latency": 0.0,
        "settling": 0.0,
        "band": (0.0, 10e3),
        "labels": tuple(f"ch{k}" for k in range(volts.shape[1])),
    }
    fields = {**defaults, **fields}
    info = RunInfo(**{"full_scale": fields["lsb"] * 2 ** (fields["bits"] - 1), **fields})
    wanted = np.rint(volts / info.lsb)
    codes = np.clip(wanted, -(2 ** (info.bits - 1)), 2 ** (info.bits - 1) - 1)
    flags = (codes != wanted).astype(np.uint8) * np.uint8(OVERLOAD)
    return Result(info=info, codes=codes.astype(np.int32), flags=flags)
