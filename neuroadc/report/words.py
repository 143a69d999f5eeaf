"""Numbers as the terminal and the pages show them. A missing value is a dash."""

from collections.abc import Container

from neuroadc.base.units import format_quantity


def quantity(value: float | None, unit: str = "V", digits: int = 3) -> str:
    """With an SI prefix. Anything under 1e-15 is the rounding of the arithmetic."""
    if value is None:
        return "–"
    return format_quantity(value if abs(value) > 1e-15 else 0, unit, digits).replace("-", "−")


def fixed(value: float | None, unit: str = "dB", places: int = 1) -> str:
    """With a fixed number of decimals."""
    return "–" if value is None else f"{value:z.{places}f} {unit}".replace("-", "−").strip()


def plain(value: float | None, digits: int = 4) -> str:
    """With no unit."""
    if value is None:
        return "–"
    text = f"{value:z.{digits}g}" if abs(value) < 10**digits else f"{value:.0f}"
    return text.replace("-", "−")


def columns(header: list[str] | None, rows: list[list[str]], right: Container[int] = ()) -> str:
    """A table for the terminal. The columns numbered in `right` are set to the right."""
    lines = ([header] if header else []) + rows
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if index in right else cell.ljust(width)
            for index, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )
