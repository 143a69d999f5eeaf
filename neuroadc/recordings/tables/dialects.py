"""How makers mark their tables. This is data: no other module names a maker.

Patterns ignore case. Those for a title see all above and beside the samples, with a tab between
cells and the names as the last line.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

_NUMBER = r"([0-9][0-9.,]*(?:e[+-]?[0-9]+)?)"


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.I | re.M)


@dataclass(frozen=True, kw_only=True)
class Dialect:
    name: str = ""
    #: Found in the title of such a file.
    mark: str = ""
    #: The names of the data columns, and of further time columns.
    data: str = ".*"
    time: str = r"(?!)"
    #: The unit of the data columns that name none, and of the times.
    unit: str = ""
    time_unit: str = ""
    #: `stamps`: the times say when the computer got each sample. `interpolate`: a simulator's.
    times: str = ""
    #: The rates that the device has, among which its time stamps choose.
    rates: tuple[float, ...] = ()
    #: With no names, the data columns follow a counter. Their number, by the least number of
    #: columns that stand before the time stamp; and their label.
    counts: Mapping[int, int] = field(default_factory=dict)
    label: str = "ch{}"
    #: If set, headings may stand between the rows; and a line that matches begins another table.
    ends: str = ""

    @property
    def other(self) -> str:
        return f"not a signal in {self.name}'s layout"


DIALECTS = (
    Dialect(
        name="OpenBCI",
        mark=r"^\W*OpenBCI|\tEXG Channel 0\t",
        data=r"(EXG|EEG) Channel \d+",
        unit="uV",
        times="stamps",
        rates=(125, 200, 250, 500, 1000, 1600, 2000),
        counts={5: 4, 9: 8, 17: 16},
        label="EXG Channel {}",
    ),
    Dialect(
        name="Muse",
        mark=r"^time ?stamps?\t(.*\t)?(RAW_)?TP9\t(RAW_)?AF7\b|(^|\t)TP9\tAF7\tAF8\tTP10\b",
        data=r"(RAW_)?(TP9|AF7|AF8|TP10)",
        unit="uV",
        times="stamps",
        rates=(220, 256, 500),
    ),
    Dialect(
        name="Emotiv",
        mark=r"\bEEG\.Counter\b|\bCOUNTER\sINTERPOLATED\s",
        data=r"(EEG\.)?(Fp|AF|F|FC|FT|C|T|CP|TP|P|PO|O)(\d+|z)",
        unit="uV",
        times="stamps",
        rates=(128, 256),
    ),
    Dialect(name="Vivado ILA", mark=r"^Sample in (Buffer|Window)\t", data=r".*\[\d+:\d+\].*"),
    Dialect(
        name="LabVIEW",
        mark=r"^LabVIEW Measurement|^X_Value\t",
        time="X_Value",
        time_unit="s",
        ends="LabVIEW Measurement",
    ),
    Dialect(name="LeCroy", mark=r"^LECROY", unit="V", time_unit="s"),
    Dialect(
        name="Cadence",
        mark=r"^[^\t\n]+ X\t[^\t\n]+ Y(\t|$)",
        time=".* X",
        unit="V",
        time_unit="s",
        times="interpolate",
    ),
    Dialect(
        name="SPICE",
        mark=r"^(index\s+)?time[ \t](.*[ \t])?[vi]\([^\t\n]*\)|^index {2,}time\s",
        ends=r"Transient\sAnalysis|Step\sInformation",
        time_unit="s",
        times="interpolate",
    ),
)
#: It has no title. Its first column counts packets, and a later one has Unix times.
BRAINFLOW = Dialect(
    name="BrainFlow",
    unit="uV",
    times="stamps",
    rates=(125, 128, 200, 250, 256, 500, 512, 1000),
    counts={6: 4, 22: 8, 30: 16},
)

#: Units that a column's name implies. The first that fits counts.
NAMED_UNITS = (
    (_pattern(r"i[a-z]?\(.*|.*#branch|/.*/(plus|minus)\b.*"), "A"),
    (_pattern(r"vt?\(.*"), "V"),
)
TIME = _pattern(
    r"t|x-axis|((elapsed|sample|rel\w*|unix|lsl)[ _]?)?"
    r"(time|zeit|temps|tiempo)[ _]?(s|stamps?|points?)?"
)
#: A first column of this name that rises by one is the row's number.
ROW_NUMBER = _pattern(r"|#|[nikx]|no\.?|id|idx|row|unnamed.*|(sample)?[ _]?(s|index|n\w*|#)?")
#: Names that are not data in any table, with what they are.
_NOT_DATA = (
    (
        _pattern(
            r"(.*[ ._])?counter|(sample|pack(et|age))[ _]?(index|num\w*|id|in \w+)|n?seq(uence)?"
        ),
        "a counter",
    ),
    (_pattern(r"(.*[ ._])?time[ _]?stamps?\b.*"), "time stamps"),
    (
        _pattern(
            r"(markers?|trig(gers?)?|events?|annotations?)([ _]?(\d+|channel|id|value\w*))?"
            r"|status|stim|label|class"
        ),
        "markers",
    ),
    (
        _pattern(r"(acc(el\w*)?|gyro\w*|mag(netometer)?)([ ._]?(channel \d+|[xyz]|\d))?|mot\..*"),
        "a motion sensor",
    ),
    (_pattern(r"(.*[ ._])?battery\w*( level)?"), "the battery"),
)

#: The line after which nothing is title but the names.
HEADER_END = _pattern(r"\*\*\*End_of_Header|#\s*EndOfHeader")
#: What stands in the header after the last name, over no column.
AFTER_NAMES = _pattern(r"start$|t0\s*=|comment$|[+-]?[0-9.,]+e[+-][0-9]+$")
#: What a row under the names may call each column's radix.
_RADIXES = {"hex": 16, "binary": 2, "octal": 8, "unsigned": 10, "signed": 10}

# What a title may state.
RATE = _pattern(
    r"(?:\b(?:sampl\w*[ _]?(?:rate|freq\w*)|fs|sfreq|srate)|^\W*rate|^title:.*\bsampling(?=:))"
    rf"\W{{0,2}}(?:([kMG]?Hz)[)\]])?[\s:=]+(?:eeg_)?{_NUMBER}"
    r"[ \t]?([kMG]?(?:Hz|Sa?/s|sps)\b|[kMG]\b)?"
)
PERIOD = _pattern(
    r"(?:^(?:Delta_X|Increment|XInc:?|HResolution|Sampl(?:e|ing)[ _](?:Interval|Period))\t"
    rf"(?:CH\d:)?|\btInc\s*=\s*){_NUMBER}(?: ?([munp]?s)\b)? *(?:\t|$)"
)
UNIT = _pattern(r"^(?:Vertical Units?|Y_Unit_Label)\t(?:CH\d: ?)?(.*)")
CHANNELS = _pattern(r"Number of channels\s*=\s*([0-9]{1,4})\b")
NAMES = _pattern(r"^title:.*\blabels:([^\t\n]+)|^;? ?Channels \(\d+/\d+\): (.+)")
#: What stands in the place of a unit.
NO_UNIT = _pattern(r"|value")
#: What stands in the place of a name, where the title has the names.
NO_NAME = _pattern(r"|logic")


def is_title(line: str) -> bool:
    """Whether a line states something, and so is no row of names."""
    return bool(RATE.search(line) or NAMES.search(line) or re.match(r"sep=.?$", line))


def radix_named(cell: str) -> int | None:
    return _RADIXES.get(re.sub(r"radix\s*-\s*", "", cell.lower()))


def why_not_data(label: str, dialect: Dialect | None = None) -> str:
    """What a name shows its column to be, if not data."""
    named = next((what for pattern, what in _NOT_DATA if pattern.fullmatch(label)), "")
    other = dialect and not re.fullmatch(dialect.data, label, re.I)
    return named or (dialect.other if dialect and other else "")


def dialect_of(title: str) -> Dialect:
    return next((d for d in DIALECTS if _pattern(d.mark).search(title)), Dialect())
