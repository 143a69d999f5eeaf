"""Drivers and a scoreboard for cocotb. Signals are cocotb handles, such as `dut.code`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

RESET_CLOCKS = 2


class ScoreboardError(AssertionError):
    """The first difference from the expected values.

    `actual` is text if the signal had unknown bits, and None if the sample never came.
    """

    def __init__(self, signal: str, sample: int, expected: int, actual: int | str | None) -> None:
        found = "never came" if actual is None else f"is {actual}"
        super().__init__(
            f"sample {sample} of `{signal}` {found} in the RTL; the model has {expected}"
        )
        self.signal, self.sample, self.expected, self.actual = signal, sample, expected, actual


class Driver:
    """Puts `values` on an input: the next one after each clock, or each in which `when` is high.

    The last value stays.
    """

    def __init__(self, signal: Any, values: Iterable[int], *, when: Any = None) -> None:
        self._signal, self._values, self._when = signal, iter(values), when
        self._mask, self._due = (1 << len(signal)) - 1, True

    def _drive(self) -> None:
        if self._due and (value := next(self._values, None)) is not None:
            self._signal.value = int(value) & self._mask

    def _sample(self) -> None:
        self._due = self._when is None or self._when.value == 1


@dataclass
class _Check:
    name: str
    signal: Any
    values: list[int]
    when: Any
    signed: bool
    count: int = 0


class Scoreboard:
    """Compares outputs with a model, and raises `ScoreboardError` at the first difference."""

    def __init__(self) -> None:
        self._checks: list[_Check] = []

    def expect(self, name: str, signal: Any, values: Iterable[int], *, when: Any = None) -> None:
        """`signal` must show `values`: one in each clock, or in each in which `when` is high."""
        expected = [int(value) for value in values]
        if not expected:
            raise ValueError(f"no values are expected of `{name}`, so its check could not fail")
        self._checks.append(_Check(name, signal, expected, when, min(expected) < 0))

    @property
    def compared(self) -> int:
        """How many values have matched so far."""
        return sum(check.count for check in self._checks)

    def _waiting(self) -> list[_Check]:
        return [check for check in self._checks if check.count < len(check.values)]

    def _sample(self) -> None:
        for check in self._waiting():
            strobe = "1" if check.when is None else str(check.when.value)
            if strobe == "0":
                continue
            bits, expected = str(check.signal.value), check.values[check.count]
            if strobe != "1" or bits.strip("01"):
                unknown = bits if strobe == "1" else f"strobed by {strobe}"
                raise ScoreboardError(check.name, check.count, expected, unknown)
            actual = int(bits, 2) - (1 << len(bits) if check.signed and bits[0] == "1" else 0)
            if actual != expected:
                raise ScoreboardError(check.name, check.count, expected, actual)
            check.count += 1


async def run_clocks(
    dut: Any, drivers: Iterable[Driver], scoreboard: Scoreboard, limit: int
) -> None:
    """Reset `dut`, then clock it until every expected value has come, in at most `limit` clocks.

    `dut` has `clk` and an active-high `rst`. Inputs change on the falling edge, and outputs are
    read just before the rising one.
    """
    from cocotb.triggers import Timer

    drivers, half = list(drivers), Timer(5, "ns")
    for clock in range(-RESET_CLOCKS, limit):
        dut.clk.value = 0
        if clock <= 0:
            dut.rst.value = int(clock < 0)
        if clock > 0 or clock == -RESET_CLOCKS:
            for driver in drivers:
                driver._drive()
        await half
        if clock >= 0:
            scoreboard._sample()
            if not scoreboard._waiting():
                return
            for driver in drivers:
                driver._sample()
        dut.clk.value = 1
        await half
    for late in scoreboard._waiting():
        raise ScoreboardError(late.name, late.count, late.values[late.count], None)
