"""The files that a loop's design can name. Each is read once, and the design keeps what it held."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from neuroadc.analog_models.spice.parts import parts_of
from neuroadc.analog_models.spice.text import Line, Reader
from neuroadc.base.errors import DesignError
from neuroadc.base.files import text_encoding

_MOST_BYTES, _MOST_ENTRIES = 16 << 20, 1 << 14
#: Starts a line of a kept netlist's comment that says where the line came from.
_FROM = " ; from "


def kept_matrix(value: Any, folder: Path | None) -> Any:
    """`value`, or the rows of the file that it names."""
    if not isinstance(value, str | Path):
        return value
    path = _place("abcd", value, folder)
    if not path.is_file():
        raise DesignError(f"`abcd` is a list of rows or a file's name, and there is no file {path}")
    if path.stat().st_size > _MOST_BYTES:
        raise DesignError(f"{path} is over {_MOST_BYTES >> 20} MB; save the matrix alone")
    read = {".npy": _npy, ".mat": _mat}.get(path.suffix.lower(), _table)
    try:
        matrix = read(path)
    except DesignError:
        raise
    except Exception as error:  # SciPy and NumPy raise many kinds for a damaged file
        raise DesignError(f"cannot read a matrix from {path}: {error}") from None
    if matrix.ndim != 2 or matrix.size > _MOST_ENTRIES or matrix.dtype.kind not in "iuf":
        raise DesignError(
            f"{path} holds {matrix.dtype} of the shape {matrix.shape}, not a small real matrix"
        )
    return matrix.tolist()


def kept_netlist(value: Any, folder: Path | None) -> Any:
    """The text of the netlist that `value` is or names, with its includes written out."""
    if not isinstance(value, str | Path):
        return value
    if isinstance(value, str) and "\n" in value:
        lines = netlist_lines(value, folder)
    else:
        lines = Reader().file(_place("netlist", value, folder))
    parts_of(lines)
    return "\n".join(["* netlist", *(f"{line.text}{_FROM}{line.place}" for line in lines), ".end"])


def netlist_lines(text: str, folder: Path | None = None) -> list[Line]:
    """Its lines. Those of a kept netlist have the places that they had in their files."""
    lines, typed = Reader().text(text, folder=folder), text.split("\n")[1:-1]
    if len(lines) == len(typed) and all(_FROM in line for line in typed):
        return [Line(n.text, t.partition(_FROM)[2]) for n, t in zip(lines, typed, strict=True)]
    return lines


def _place(key: str, name: str | Path, folder: Path | None) -> Path:
    if folder is None:
        raise DesignError(f"a stored design reads no files, and its `{key}` names one")
    return folder / str(name).replace("\\", "/")


def _npy(path: Path) -> Any:
    return np.load(path, mmap_mode="r", allow_pickle=False)


def _mat(path: Path) -> Any:
    from scipy.io import loadmat, whosmat

    try:
        shapes = {
            name: shape for name, shape, kind in whosmat(path) if kind not in ("char", "cell")
        }
    except NotImplementedError:
        raise DesignError(f"{path} is of MATLAB's version 7.3; save it with -v7") from None
    matrices = [name for name, shape in shapes.items() if min(shape) > 1]
    names = [name for name in matrices if name.lower() == "abcd"] or matrices
    if len(names) != 1:
        held = ", ".join(names) or "no matrix"
        raise DesignError(f"{path} must hold one matrix, or one called ABCD; it has {held}")
    if np.prod(shapes[names[0]], dtype=float) > _MOST_ENTRIES:
        raise DesignError(f"{names[0]} in {path} is too large for a loop: {shapes[names[0]]}")
    return np.asarray(loadmat(path, variable_names=names)[names[0]])


def _table(path: Path) -> Any:
    """Numbers parted by commas, semicolons or spaces, under a line of names if there is one."""
    content, rows = path.read_bytes(), list[list[float]]()
    lines = content.decode(text_encoding(content), "replace").replace("−", "-").splitlines()
    for number, typed in enumerate(lines, 1):
        line = re.sub(r"""[#%].*|["'\[\]]""", "", typed).strip(" \t;,")
        if re.search(r"[;\t]", line) and not re.search(r"\.|,\s", line):
            line = line.replace(",", ".")  # a spreadsheet's decimal commas
        cells = re.split(r" *[,;\t]\s*| +", line)
        try:
            rows += [[float(cell) for cell in cells]] if line else []
        except ValueError:
            if rows or any(re.match(r"[-+.\d]", cell) for cell in cells):
                raise DesignError(f"{path}, line {number}: not all are numbers") from None
        if rows and len(rows[-1]) != len(rows[0]):
            raise DesignError(
                f"{path}, line {number}: {len(rows[-1])} numbers, and the first row has "
                f"{len(rows[0])}"
            )
    return np.array(rows)
