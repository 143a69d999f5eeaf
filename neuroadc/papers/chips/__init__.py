"""The papers' figures, and the experiments that measure ours.

Each preset has a module here, named as the preset is but with underscores. Every function in it
under `@experiment` gives rows of `neuroadc reproduce`, in the order of the file:

    @experiment(
        near("SNDR at 1 kHz", 93.5, "dB", DERIVED),
        at_most("THD at 1 kHz", -80, "dB", calibrated("cubic")),
    )
    def tone_test(bench: Bench) -> Values:
        found = measure(bench.run(tone("1kHz", "100mV")))
        yield found.sndr_db
        yield found.thd_db

Experiments run side by side on threads, so they share nothing; figures that need the same run
belong to one experiment. A figure is written in the unit that the table shows, such as `µV`.
"""

from neuroadc.papers.experiments import Bench, Unmeasurable, Values, experiment, not_modelled
from neuroadc.papers.rows import DERIVED, PREDICTED, at_least, at_most, between, calibrated, near

__all__ = [
    "DERIVED",
    "PREDICTED",
    "Bench",
    "Unmeasurable",
    "Values",
    "at_least",
    "at_most",
    "between",
    "calibrated",
    "experiment",
    "near",
    "not_modelled",
]
