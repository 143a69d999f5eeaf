"""`neuroadc measure`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from neuroadc.base.errors import InputError
from neuroadc.cli import options
from neuroadc.cli.console import note, print_json
from neuroadc.cli.options import FileOptions, grouped, text
from neuroadc.cli.outputs import PICTURE, check_outputs

if TYPE_CHECKING:
    from neuroadc.measurement.captures import Capture


@dataclass
class Question:
    """What to measure."""

    band: Annotated[
        str | None, text("--band", "LO:HI", "Like 300Hz:10kHz; else the design's, or all.")
    ] = None
    tone: Annotated[str | None, text("--tone", "F", "The tone's frequency; found if left out.")] = (
        None
    )
    interferer: Annotated[
        str | None, text("--interferer", "F", "With --tone: the two-tone ratio.")
    ] = None
    noise: Annotated[
        bool, Option("--noise", help="The rms of all in the band, with no tone taken out.")
    ] = False
    linearity: Annotated[
        str | None, text("--linearity", "sine|ramp", "DNL and INL, from this stimulus.")
    ] = None
    window: Annotated[str | None, text("--window", "NAME", "Like hann; chosen if left out.")] = None
    harmonics: Annotated[
        int | None, text("--harmonics", "N", "The highest order in THD; 10 if left out.")
    ] = None
    full_scale: Annotated[
        str | None, text("--full-scale", "V", "The peak of a full-scale sine, for dBFS.")
    ] = None

    @property
    def in_hertz(self) -> bool:
        return bool(self.band or self.tone)

    def kind(self) -> str:
        """Which measurement the options ask for. They must all apply to it."""
        takes = {
            "linearity": (),
            "noise": ("band",),
            "interferer": ("band", "tone"),
            "tone": ("band", "window", "harmonics", "full_scale"),
        }
        given = [name for name, value in vars(self).items() if value is not None]
        given = [name for name in given if name != "noise" or self.noise]
        kind = next((name for name in takes if name in given), "tone")
        if extra := [name for name in given if name not in (kind, *takes[kind])]:
            raise InputError(f"--{extra[0].replace('_', '-')} does not go with --{kind}")
        if kind == "interferer" and self.tone is None:
            raise InputError("--interferer needs the wanted tone too, like --tone 1kHz")
        return kind

    def answer(self, data: Any, rate: float) -> Any:
        """The measurement of one channel."""
        from neuroadc import measurement
        from neuroadc.measurement.captures import as_codes
        from neuroadc.measurement.levels import noise_level

        if self.linearity is not None:
            return measurement.linearity(as_codes(data), stimulus=self.linearity)
        if self.noise:
            return noise_level(data, rate, self.band)
        if self.interferer is not None and self.tone is not None:
            return measurement.two_tone(data, self.tone, self.interferer, rate, band=self.band)
        more = {k: v for k in ("window", "harmonics") if (v := getattr(self, k)) is not None}
        return measurement.measure(
            data, rate, band=self.band, tone=self.tone, full_scale=self.full_scale, **more
        )


@grouped
def command(
    file: Annotated[Path, Argument(metavar="FILE", help="A result, or any capture.")],
    question: Question,
    reading: FileOptions,
    skip: Annotated[
        str | None, text("--skip", "T", "Leave out this much, in place of the start-up.")
    ] = None,
    duration: Annotated[str | None, text("--duration", "T", "Measure only this much.")] = None,
    every: Annotated[
        int, text("--every", "N", "Take one sample in N, of a capture on a faster clock.")
    ] = 1,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Measure SNDR, noise, a two-tone ratio, or DNL and INL."""
    from neuroadc.base.units import parse_quantity
    from neuroadc.measurement.captures import open_capture
    from neuroadc.report.measured import describe, write_measured_plot

    def number(typed: str | None, unit: str) -> float | None:
        return None if typed is None else parse_quantity(typed, unit)

    question.kind()
    check_outputs((plot, PICTURE), reads=[file])
    capture = open_capture(
        file,
        skip=number(skip, "s"),
        duration=number(duration, "s"),
        every=every,
        **reading.arguments(),
    )
    if capture.one_bit and not question.band:
        hint = "with --band, like --band 0:8kHz" if capture.has_rate else "with --rate and --band"
        shaped = f"this is a one-bit stream, whose noise lies above its band: name the band {hint}"
        capture = replace(capture, notes=(*capture.notes, shaped))
    for line in capture.notes:  # first, since they may say why the measurement fails
        note(f"note: {line}")
    answers = _answers(question, capture)
    if plot:
        write_measured_plot(plot, file.name, capture, answers[0])
    if not as_json:
        print(describe(capture, answers))
        return
    pairs = zip(capture.labels, answers, strict=True)
    each = [{"channel": label, **answer.as_dict()} for label, answer in pairs]
    about = {
        "rate": capture.rate if capture.has_rate else None,
        "unit": "V" if capture.in_volts else None,
        "notes": list(capture.notes),
    }
    print_json({**each[0], **about, "channels": each})


def _answers(question: Question, capture: "Capture") -> list[Any]:
    from neuroadc.measurement import RecordTooShort

    answers = []
    for label, data in zip(capture.labels, capture.channels, strict=True):
        try:
            answers.append(question.answer(data, capture.rate))
        except InputError as error:
            where = f"channel {label}: " if len(capture.labels) > 1 else ""
            if isinstance(error, RecordTooShort) and not capture.has_rate and not question.in_hertz:
                raise InputError(
                    f"{where}the record is too short: it must have at least {error.seconds:.0f} "
                    f"samples, and it has {capture.samples}"
                ) from None
            why = "" if capture.has_rate else ". The file states no rate, so give --rate"
            raise InputError(f"{where}{error}{why if question.in_hertz else ''}") from None
    return answers
