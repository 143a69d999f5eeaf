"""Running RTL without a board. The names in `__all__` are for your own cocotb benches."""

from neuroadc_base.lazy import lazy_exports

_HOMES = {
    "Driver": ".testbench",
    "ScoreboardError": ".testbench",
    "Scoreboard": ".testbench",
    "run_clocks": ".testbench",
    "simulate": ".runner",
    "to_verilog": ".verilog",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
