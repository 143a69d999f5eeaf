"""The analog core for a user's own cocotb bench."""

from copy import copy
from typing import Any

import numpy as np

from neuroadc.base.errors import InputError
from neuroadc.hardware.inputs import one_channel, with_own_triggers, words_of
from neuroadc.result import Block, Result
from neuroadc.runs.flags import Flagger
from neuroadc.runs.stream import DesignLike, Stream
from neuroadc.signals.sources import Source
from neuroadc.sim.benches.closed_loop import clock_limit
from neuroadc.sim.checking.portmap import PortMap, Ports
from neuroadc.sim.checking.wires import Wires, play_core
from neuroadc.sim.export.loop import SteppedCore


class EmulatedCore:
    """Plays `design`'s analog core, with `source` at its input, on the wires of a cocotb `dut`.

    The bench makes the clock and the reset. `ports` gives the DUT's name for each of our ports that
    it calls otherwise: `~NAME` if it is inverted, as an active-low reset is, and None for one that
    it lacks or that the bench drives itself. A number ties another input of the DUT.

    The DUT needs `clk`, `rst`, the core's wires, `code` and `code_valid`. Any setting that it has
    gets the design's value. `seed` picks the die and the noise, as in `run`.
    """

    def __init__(
        self,
        dut: Any,
        design: DesignLike,
        source: Source,
        *,
        ports: Ports | None = None,
        seed: int = 0,
    ) -> None:
        design = one_channel(design)
        self._stream = Stream(design, with_own_triggers(design, source), seed=seed)
        setup, words = words_of(self._stream)
        samples = len(words) * setup.interpolation
        self._count, self._limit = samples // setup.ratio, clock_limit(setup, samples)
        self._flagger = Flagger(setup)
        self._flagger.watch(words[:, None])
        self._core = core = SteppedCore(setup, words)
        optional = core.shapes.keys() - {*core.wires, "code", "code_valid"}
        self._wires = Wires(dut, PortMap.of(ports, list(core.shapes)), core.shapes, optional)

    async def run(self) -> Result:
        """The DUT's codes for the whole source, at the design's rate and scale.

        The source starts with the first clock after reset, and again after any later reset. The
        core drives its wires just after the clock's other edge.
        """
        await play_core(self._wires, self._core, self._count, self._limit)
        if (count := len(self._core.codes)) < self._count:
            raise InputError(f"only {count} of {self._count} codes came in {self._limit} clocks")
        codes, flags = np.array(self._core.codes, np.int32).reshape(-1, 2).T[:, :, None]
        block = copy(self._flagger).align(Block(codes=codes, flags=flags.astype(np.uint8)))
        return Result(info=self._stream.info, codes=codes, flags=block.flags)
