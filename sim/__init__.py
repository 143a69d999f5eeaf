"""Running RTL without a board. The names in `__all__` are for your own cocotb benches."""

from neuroadc.base.lazy import lazy_exports
from neuroadc.base.old_names import stand_in

_HOMES = {
    "Driver": ".drivers",
    "ScoreboardError": ".drivers",
    "Scoreboard": ".drivers",
    "run_clocks": ".drivers",
    "simulate": ".simulators.with_cocotb",
    "to_verilog": ".simulators.verilog",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)

stand_in(__name__)
