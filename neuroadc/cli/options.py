"""The options that several commands share, and what they are turned into."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from neuroadc.base.errors import InputError

if TYPE_CHECKING:
    from neuroadc.frontends.design import Design
    from neuroadc.signals.sources import Source


def text(flag: str, metavar: str, doc: str) -> Any:
    """An option that takes a value."""
    return Option(flag, metavar=metavar, help=doc, show_default=False)


Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Seed = Annotated[int, Option("--seed", metavar="N", help="Picks the die and the noise.")]
Engine = Annotated[str, Option("--engine", metavar="NAME", help="float, model, rtl or board.")]
Port = Annotated[str | None, text("--port", "PORT", "The board's serial port; found if left out.")]
Raw = Annotated[bool, Option("--raw", help="Modulator-rate codes in place of decimated ones.")]
Report = Annotated[Path | None, text("--report", "FILE.html", "Write a self-contained page.")]
Analog = Annotated[
    str | None, text("--analog", "pins", "A real chip on header pins, not emulated.")
]
Plot = Annotated[Path | None, text("--plot", "FILE.png", "Write one figure.")]
Ideal = Annotated[bool, Option("--ideal", help="No noise, mismatch or nonlinearity.")]
Settings = Annotated[
    list[str] | None, text("--set", "KEY=VALUE", "Change a key, after --ideal. Repeatable.")
]
Skip = Annotated[str | None, text("--skip", "T", "Start this far into the recording.")]
CommonMode = Annotated[
    str | None, text("--common-mode", "A@F", "A common-mode sine, like 700mVpp@130Hz.")
]
Workers = Annotated[int | None, text("--workers", "N", "Threads; all cores by default.")]

DESIGN_HELP = "A preset's name, a TOML file, or a chip's Python file."


def parse_common_mode(typed: str) -> tuple[str, str]:
    """The frequency and the amplitude that `--common-mode` gives."""
    amplitude, at, frequency = typed.partition("@")
    if not at:
        raise InputError("--common-mode takes AMPLITUDE@FREQUENCY, like 700mVpp@130Hz")
    return frequency, amplitude


@dataclass
class DesignOptions:
    """Which design."""

    design: Annotated[str, Argument(metavar="DESIGN", help=DESIGN_HELP)]
    ideal: Ideal = False
    settings: Settings = None

    def load(self) -> "Design":
        """The design with its changes."""
        from neuroadc.frontends.design import load_design, parse_setting

        design = load_design(self.design)
        design = design.ideal() if self.ideal else design
        return design.replace(dict(map(parse_setting, self.settings))) if self.settings else design


@dataclass
class FileOptions:
    """How to read a recording."""

    rate: Annotated[str | None, text("--rate", "R", "The file's sampling rate, like 20kHz.")] = None
    scale: Annotated[str | None, text("--scale", "V", "Volts per file unit, like 0.1uV.")] = None
    channel: Annotated[
        list[str] | None, text("--channel", "C", "A channel's index or label. Repeatable.")
    ] = None
    dtype: Annotated[
        str | None, text("--dtype", "TYPE", "A flat binary file's, like int16, or bit.")
    ] = None
    file_channels: Annotated[
        int | None, text("--file-channels", "N", "Channels in a flat binary file.")
    ] = None
    radix: Annotated[
        str | None, text("--radix", "hex|bin", "Of a table's words; also dec or oct.")
    ] = None
    bits: Annotated[
        str | None, text("--bits", "msb-first|lsb-first", "The channels are the bits of one code.")
    ] = None
    signed: Annotated[
        int | None, text("--signed", "N", "Two's complement of N bits; 0 for unsigned.")
    ] = None
    clock: Annotated[
        str | None, text("--clock", "NAME", "Take a sample at each rise of this signal.")
    ] = None
    times: Annotated[
        str | None, text("--times", "KIND", "Uneven times: even, hold or interpolate.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        """As `recording` and `open_recording` take them."""
        from neuroadc.base.units import parse_quantity

        given = {option.name: getattr(self, option.name) for option in fields(FileOptions)}
        for name, unit in (("rate", "Hz"), ("scale", "V")):
            given[name] = None if given[name] is None else parse_quantity(given[name], unit)
        return {"channels": given.pop("channel") or (), **given}


@dataclass
class SourceOptions(FileOptions):
    """What goes in."""

    input: Annotated[Path | None, text("--input", "FILE", "A recording.")] = None
    skip: Skip = None
    tone: Annotated[list[str] | None, text("--tone", "F", "A sine's frequency. Repeatable.")] = None
    amplitude: Annotated[
        list[str] | None, text("--amplitude", "A", "Its amplitude: 10mV, 20mVpp, -6dBFS or 0V.")
    ] = None
    scene: Annotated[str | None, text("--scene", "NAME", "stimulation, neural or step.")] = None
    scene_settings: Annotated[
        list[str] | None, text("--scene-set", "KEY=VALUE", "Change the scene, like rate=100Hz.")
    ] = None
    offset: Annotated[str | None, text("--offset", "V", "Electrode offset.")] = None
    duration: Annotated[str | None, text("--duration", "T", "How long to run, like 50ms.")] = None
    common_mode: CommonMode = None
    triggers: Annotated[
        Path | None, text("--triggers", "FILE", "The pulses' times, one a line, for --cancel.")
    ] = None
    loop: Annotated[str | None, text("--loop", "T", "Repeat the input's first T.")] = None
    stimulate: Annotated[
        str | None,
        text("--stimulate", "FILE|pin", "Add pulses: at these times, or a board's pin's."),
    ] = None
    artifact: Annotated[
        list[str] | None, text("--artifact", "KEY=VALUE", "Change their artifact, like tail=20%.")
    ] = None

    def load(self, full_scale: float, default: "Source | None" = None) -> "Source":
        """The source that these options describe; `default` stands in if they name none."""
        from neuroadc.base.units import parse_level
        from neuroadc.signals import sources

        tones, amplitudes = self.tone or [], self.amplitude or []
        if len(tones) != len(amplitudes):
            raise InputError("each --tone needs one --amplitude, like --tone 1kHz --amplitude 10mV")
        if (self.input and self.scene) or not (self.input or self.scene or tones or default):
            raise InputError(
                "give one source: --input FILE, --tone F --amplitude A, or --scene NAME"
            )
        for name in (*(option.name for option in fields(FileOptions)), "skip"):
            if getattr(self, name) is not None and not self.input:
                raise InputError(f"--{name.replace('_', '-')} goes with --input")
        if self.scene_settings and not self.scene:
            raise InputError("--scene-set goes with --scene")

        source = sources.Source() if tones or default is None else default
        if self.input:
            source = sources.recording(self.input, skip=self.skip or 0, **self.arguments())
        elif self.scene:
            source = sources.scene(self.scene, **_settings(self.scene_settings))
        for frequency, amplitude in zip(tones, amplitudes, strict=True):
            source = source.with_tone(frequency, parse_level(amplitude, full_scale))
        if self.common_mode is not None:
            source = source.with_common_mode(*parse_common_mode(self.common_mode))
        if self.triggers:
            source = source.with_triggers(sources.read_times(self.triggers))
        if self.stimulate is not None:
            pin = self.stimulate == "pin"
            times = None if pin else sources.read_times(Path(self.stimulate))
            settings = _settings(self.artifact)
            if reserved := {"times", "pin", "self"} & set(settings):
                raise InputError(f"the artifact has no setting {reserved.pop()!r}")
            source = source.with_stimulation(times, pin=pin, **settings)
        elif self.artifact:
            raise InputError("--artifact goes with --stimulate")
        if self.loop is not None:
            source = source.with_loop(self.loop)
        if self.offset is not None:
            source = source.with_offset(self.offset)
        return source if self.duration is None else source.with_duration(self.duration)


def _settings(typed: list[str] | None) -> dict[str, str]:
    pairs = (setting.partition("=") for setting in typed or [])
    return {key.strip(): value.strip() for key, _, value in pairs}


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Let `command` take a dataclass of options as one argument; the user sees each option.

    An argument of the command's own hides an option of the same name.
    """
    own = signature(command).parameters
    groups: dict[str, Any] = {}
    flat: list[Parameter] = []
    for name, parameter in own.items():
        if hasattr(parameter.annotation, "__dataclass_fields__"):
            groups[name] = parameter.annotation
            options = signature(parameter.annotation).parameters.values()
            flat += [option for option in options if option.name not in own]
        else:
            flat.append(parameter)

    @wraps(command)
    def call(**values: Any) -> None:
        made = {
            name: group(**{f.name: values.pop(f.name) for f in fields(group) if f.name not in own})
            for name, group in groups.items()
        }
        command(**values, **made)

    flat = [parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in flat]
    call.__signature__ = signature(command).replace(parameters=flat)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return call
