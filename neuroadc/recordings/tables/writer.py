"""A result as CSV or TSV."""

import csv
import io
import re
from typing import IO

import numpy as np

from neuroadc.recordings.source import printable
from neuroadc.recordings.writer import Encoder, write_at
from neuroadc.result import Block

#: The last line of a file whose run did not finish.
INCOMPLETE = "# incomplete: the run ended early"


class CsvEncoder(Encoder):
    """One row of names, then the input's time and the volts, with every digit."""

    delimiter = ","

    def start(self, file: IO[bytes]) -> None:
        labels = [printable(label) or f"ch{i}" for i, label in enumerate(self.info.labels)]
        # A spreadsheet runs a cell that starts with one of these, and may split cells at `;`.
        names = [re.sub(r"(^|(?<=[;,]))(?=[ \"]*[=+\-@])", "'", label) for label in labels]
        header = io.StringIO()
        csv.writer(header, delimiter=self.delimiter, lineterminator="\n").writerow(
            ["time (s)", *(f"{name} (V)" for name in names)]
        )
        # Where the file ends, by its samples: the count last confirmed and the one after it.
        self._ends = {0: len(header.getvalue().encode())}
        write_at(file, 0, header.getvalue().encode() + self._mark())

    def append(self, file: IO[bytes], block: Block, start: int) -> None:
        info, count = self.info, len(block.codes)
        times = np.arange(start, start + count) / info.rate - info.latency
        rows = np.column_stack([times, block.codes * np.float64(info.lsb)]).tolist()
        text = "".join([self.delimiter.join(map(repr, row)) + "\n" for row in rows]).encode()
        end = self._ends[start]
        write_at(file, end, text + self._mark())
        self._ends = {start: end, start + count: end + len(text)}

    def finish(self, file: IO[bytes], samples: int, complete: bool) -> None:
        write_at(file, self._ends[samples], b"" if complete else self._mark())
        file.truncate()

    def _mark(self) -> bytes:
        return f"{INCOMPLETE}\n".encode()


class TsvEncoder(CsvEncoder):
    delimiter = "\t"
