"""A channel's gateware, stepped in Python beside its model. It needs no simulator."""

import numpy as np

from neuroadc.frontends.reference import ChannelModel
from neuroadc.sim.benches.closed_loop import ProbedChannel, packed_words
from neuroadc.sim.export.stepper import stepper


def stepped(setup, words, backend=None):
    """Each probe's values from the gateware, and the clocks between its last two inputs."""
    top = ProbedChannel(setup, backend)
    names = [name for name in top.signature.members if name != "word"]
    steps, feed = stepper(top), iter(packed_words(words))
    found, word, takes = {name: [] for name in top.probes}, next(feed), []
    for clock in range((len(words) * setup.interpolation + 2) * setup.frontend.emulator_clocks):
        outputs = dict(zip(names, steps.send((word,)), strict=True))
        word = next(feed, 0) if outputs["need"] else word
        takes += [clock] * outputs["stimulus_strobe"]
        for name, values in found.items():
            values += [outputs[name]] * outputs[f"{name}_strobe"]
    return found, takes[-1] - takes[-2] if len(takes) > 1 else None


def differences(setup, words):
    """For each probe on which the two differ, the first sample that does."""
    (found, clocks), different = stepped(setup, words), {}
    assert clocks == setup.frontend.emulator_clocks
    for name, wanted in ChannelModel(setup).trace(words).items():
        count = len(wanted) if name[:4] != "code" else min(len(wanted), len(found[name]))
        if found[name][:count] != wanted[:count].tolist():
            pairs = zip([*found[name], None], wanted, strict=False)
            different[name] = int(np.argmax([a != b for a, b in pairs]))
    return different
