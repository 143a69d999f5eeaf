"""Names and comments that every Verilog tool accepts, whatever text they came from."""

import re
import textwrap
import unicodedata

WIDTH = 100
#: The keywords of IEEE 1800, which include those of IEEE 1364.
_KEYWORDS = frozenset(
    re.findall(
        r"\w+",
        """accept_on alias always always_comb always_ff always_latch and assert assign assume
    automatic before begin bind bins binsof bit break buf bufif0 bufif1 byte case casex casez cell
    chandle checker class clocking cmos config const constraint context continue cover covergroup
    coverpoint cross deassign default defparam design disable dist do edge else end endcase
    endchecker endclass endclocking endconfig endfunction endgenerate endgroup endinterface
    endmodule endpackage endprimitive endprogram endproperty endsequence endspecify endtable endtask
    enum event eventually expect export extends extern final first_match for force foreach forever
    fork forkjoin function generate genvar global highz0 highz1 if iff ifnone ignore_bins
    illegal_bins implements implies import incdir include initial inout input inside instance int
    integer interconnect interface intersect join join_any join_none large let liblist library local
    localparam logic longint macromodule matches medium modport module nand negedge nettype new
    nexttime nmos nor noshowcancelled not notif0 notif1 null or output package packed parameter pmos
    posedge primitive priority program property protected pull0 pull1 pulldown pullup
    pulsestyle_ondetect pulsestyle_onevent pure rand randc randcase randsequence rcmos real realtime
    ref reg reject_on release repeat restrict return rnmos rpmos rtran rtranif0 rtranif1 s_always
    s_eventually s_nexttime s_until s_until_with scalared sequence shortint shortreal showcancelled
    signed small soft solve specify specparam static string strong strong0 strong1 struct super
    supply0 supply1 sync_accept_on sync_reject_on table tagged task this throughout time
    timeprecision timeunit tran tranif0 tranif1 tri tri0 tri1 triand trior trireg type typedef union
    unique unique0 unsigned until until_with untyped use uwire var vectored virtual void wait
    wait_order wand weak weak0 weak1 while wildcard wire with within wor xnor xor
    bool wone wreal mailbox process semaphore""",
    )
)
_SPELLED = str.maketrans(
    {"Δ": "Delta", "Σ": "Sigma", "φ": "phi", "µ": "u", "μ": "u", "±": "+-", "×": "x", "−": "-"}
)


def _ascii(text: str) -> str:
    return (
        unicodedata.normalize("NFKD", text.translate(_SPELLED)).encode("ascii", "ignore").decode()
    )


def identifier(text: str, fallback: str = "net") -> str:
    """`text` as a plain identifier, which is also a safe file name."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", _ascii(text))[:64].strip("_") or fallback
    if name[0].isdigit():
        return f"{fallback}_{name}"
    return f"{name}_" if name in _KEYWORDS else name


class Namespace:
    """Gives out identifiers, each once."""

    def __init__(self, *taken: str) -> None:
        self._taken = set(taken)

    def claim(self, wish: str) -> str:
        """`wish` as an identifier, with a number if it is taken."""
        name = stem = identifier(wish)
        number = 1
        while name in self._taken:
            number += 1
            name = f"{stem}_{number}"
        self._taken.add(name)
        return name


def comment(text: str, indent: str = "") -> list[str]:
    """Paragraphs as lines of `//` comment, in ASCII."""
    lines: list[str] = []
    for paragraph in _ascii(text).split("\n\n"):
        wrapped = textwrap.wrap(" ".join(paragraph.split()), WIDTH - len(indent) - 3)
        lines += [f"{indent}//"] * bool(lines) + [f"{indent}// {line}" for line in wrapped]
    return lines


def fold(line: str) -> list[str]:
    """A line of code, broken at spaces to fit the page, unless it has a string or a comment."""
    if '"' in line or "//" in line:
        return [line]
    hanging = " " * (len(line) - len(line.lstrip()) + 4)
    return textwrap.wrap(
        line, WIDTH, subsequent_indent=hanging, break_long_words=False, break_on_hyphens=False
    ) or [""]


def declaration(kind: str, width: int, signed: bool, name: str) -> str:
    """Like `wire signed [4:0] raw`."""
    return " ".join([kind, *["signed"] * signed, *[f"[{width - 1}:0]"] * (width > 1), name])


def instance(module: str, name: str, connections: dict[str, str]) -> list[str]:
    """An instance, with a line for each port."""
    pins = ",\n".join(f"    .{port}({net})" for port, net in connections.items())
    return [f"  {module} {name} (", *pins.splitlines(), "  );"]
