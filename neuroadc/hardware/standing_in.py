"""What a board that stands in for the chip runs with no host: its dies and its input."""

import math
from importlib.resources import files
from pathlib import Path
from typing import Any

from neuroadc.analog_models.fixed import INPUT_BITS
from neuroadc.base.errors import DesignError, InputError
from neuroadc.base.files import write_text
from neuroadc.base.units import format_quantity
from neuroadc.boards.gateware.stand_in import BuiltIn
from neuroadc.boards.host.driver import word_bytes
from neuroadc.boards.table import Board
from neuroadc.frontends.design import Design, frontend_of
from neuroadc.frontends.readout import readout_map
from neuroadc.hdl.readout.header import c_header
from neuroadc.runs.stream import Stream, stimulus_of
from neuroadc.signals.sources import Source, scene
from neuroadc.sim.export.chip import FLAGS


def built_in(
    design: Design, board: Board, source: Source | None, seed: int
) -> tuple[BuiltIn, dict[str, Any]]:
    """What goes into the bitstream, and what the report says of it."""
    if frontend_of(design).on_pins:
        raise DesignError("--readout spi emulates a chip, so it does not go with --analog pins")
    source = scene("neural") if source is None else source
    if source._stimulation is None:
        source = source.with_stimulation(pin=True)
    elif not source._stimulation.pin:
        raise InputError(
            "a board's pulses come from its pin; give --stimulate pin, or leave it out"
        )

    def stream_of(source: Source) -> Stream:
        return Stream(design, source, engine="board", seed=seed)

    stream = stream_of(source)
    stimulus = stimulus_of(stream)
    setup = stimulus.setup
    if len(setup.channels) != design.channels:
        raise InputError(
            f"the input has {len(setup.channels)} channels and the design {design.channels}; pick "
            f"inputs with --channel, or --set channels={len(setup.channels)}"
        )
    if not stimulus.generated and not stimulus.loop:
        size = design.channels * len(setup.frontend.spec.input_lsbs) * INPUT_BITS // 8
        seconds = min(board.loop_bytes // size / setup.word_rate, source._duration or math.inf)
        stream = stream_of(source.with_loop(seconds))
        stimulus = stimulus_of(stream)
        setup = stimulus.setup
    assert stimulus.stimulator is not None
    words = stimulus.generated or word_bytes(stimulus.looped())
    if isinstance(words, bytes) and len(words) > 4 * board.loop_bytes:
        most = stimulus.loop / setup.word_rate * board.loop_bytes / len(words)
        raise InputError(
            f"that loop does not fit {board.name}'s memory; try --loop "
            f"{format_quantity(most, 's', 2).replace(' ', '')}"
        )
    facts = {
        "seed": seed,
        "source": stream.info.source,
        "loop": stimulus.loop / setup.word_rate or None,
        "rate": setup.rate,
        "lsb": setup.lsb,
        "design": stream.info.design,
        "notes": stimulus.remarks(),
    }
    return BuiltIn(setup, readout_map(setup.frontend), words, stimulus.stimulator.words), facts


def write_firmware(inside: BuiltIn, folder: Path) -> None:
    """The C reader with its headers, and the register map for Python."""
    for source in (files("neuroadc.boards") / "firmware").iterdir():
        write_text(folder / source.name, source.read_text(encoding="utf-8"))
    write_text(folder / "neuroadc_readout.h", c_header(inside.readout, flags=FLAGS))
    write_text(folder / "readout.json", inside.readout.to_json())
