"""Drawing figures in one style, without pyplot, and with every string taken as plain text."""

import base64
import io
import math
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from neuroadc.base.errors import InputError
from neuroadc.base.files import replacing
from neuroadc.report.markup import Html, escape, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Draw = Callable[["Figure"], None]

BLUE, ORANGE, GREEN, RED, PURPLE = "#0b6bcb", "#e08a00", "#1c9a6c", "#d6362b", "#8256c9"
GREY, INK = "#5b6877", "#1b2733"

#: Widths in inches for a desk and for a phone.
WIDE, NARROW = 9.6, 3.9

_STYLE: dict[str, Any] = {
    "text.parse_math": False,
    "font.size": 9.5,
    "text.color": INK,
    "axes.labelcolor": GREY,
    "axes.edgecolor": "#b9c3cd",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e9edf2",
    "xtick.color": "#b9c3cd",
    "ytick.color": "#b9c3cd",
    "xtick.labelcolor": GREY,
    "ytick.labelcolor": GREY,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.2,
}
# matplotlib reads its style from one table for the whole process.
_STYLE_LOCK = threading.Lock()


def is_narrow(canvas: "Figure") -> bool:
    """Whether this is the drawing for a phone."""
    return canvas.get_figwidth() < WIDE


def scaled(size: float, unit: str) -> tuple[float, str]:
    """The multiple of `unit` in which `size` reads well, and its name: (1e-3, "mV")."""
    power = min(max(math.floor(math.log10(size) / 3), -3), 0) if size > 0 else 0
    return 1000.0**power, ("", "m", "µ", "n")[-power] + unit


def png(draw: Draw, width: float, height: float, dpi: int) -> bytes:
    """What `draw` puts on a new figure of this size in inches, whatever the user's own style."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler
    from matplotlib.text import Text
    from matplotlib.ticker import EngFormatter, LogFormatter

    style: Any = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"} | _STYLE
    style["axes.prop_cycle"] = cycler("color", [BLUE, ORANGE, GREEN, RED, PURPLE, "#00a3b4", GREY])
    with _STYLE_LOCK, matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        canvas = Figure((width, height), dpi=dpi, layout="constrained")
        draw(canvas)
        for axis in (axis for axes in canvas.axes for axis in (axes.xaxis, axes.yaxis)):
            # The usual labels of a log axis are mathtext, which is switched off.
            if isinstance(axis.get_major_formatter(), LogFormatter):
                axis.set_major_formatter(EngFormatter(sep=""))
            if isinstance(axis.get_minor_formatter(), LogFormatter):
                low, high = sorted(axis.get_view_interval())
                axis.set_minor_formatter(EngFormatter(sep="") if high < 10 * low else "")
        for text in canvas.findobj(Text):
            text.set_text(printable(text.get_text()))
        pixels = FigureCanvasAgg(canvas)
        pixels.draw()
    return _with_palette(np.asarray(pixels.buffer_rgba()))


def _with_palette(rgba: NDArray[np.uint8]) -> bytes:
    """A PNG of 256 colours, which is under half the size.

    Half of them are the commonest, so that areas and lines keep their exact colour. The others are
    spread over the rest, so that a single red dot stays red.
    """
    from PIL import Image

    packed = rgba.view("<u4")[..., 0] & 0xFFFFFF
    found, counts = np.unique(packed, return_counts=True)
    found = found[np.argsort(-counts, kind="stable")]
    colors = found.astype("<u4").view(np.uint8).reshape(-1, 4)[:, :3]
    spread = Image.fromarray(colors[None].copy()).quantize(128, Image.Quantize.MAXCOVERAGE)
    palette = np.vstack([colors[:128], np.reshape(spread.getpalette() or [], (-1, 3))[:128]])
    indices = np.zeros(1 << 24, np.uint8)
    indices[found] = np.argmin((palette**2).sum(axis=1) - 2.0 * colors @ palette.T, axis=1)
    picture, file = Image.fromarray(indices[packed]), io.BytesIO()
    picture.putpalette(palette.astype(np.uint8).tobytes())
    picture.save(file, "png")
    return file.getvalue()


def write_png(path: Path | str, draw: Draw, height: float, dpi: int = 150) -> None:
    """Write one figure of a desk's width, atomically."""
    if Path(path).suffix.lower() != ".png":
        raise InputError(f"a plot is a PNG image; end the name {Path(path).name!r} in .png")
    image = png(draw, WIDE, height, dpi)
    with replacing(Path(path)) as scratch:
        scratch.write_bytes(image)


def figure(
    draw: Draw, caption: str, *, height: float = 3.2, narrow_height: float | None = None
) -> Html:
    """A captioned figure. `draw` is called twice, for a desk's width and for a phone's."""
    wide, narrow = (
        "data:image/png;base64," + base64.b64encode(image).decode()
        for image in (png(draw, WIDE, height, 170), png(draw, NARROW, narrow_height or height, 220))
    )
    words = escape(caption)
    return Html(
        f'<figure><picture><source media="(max-width: 640px)" srcset="{narrow}">'
        f'<img alt="{words}" src="{wide}"></picture><figcaption>{words}</figcaption></figure>\n'
    )
