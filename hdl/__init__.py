"""The digital blocks that would go on the chip, each with its bit-exact model beside it.

The names in `__all__` are public. Each is an Amaranth component, or a plan with `gateware()` and
`model()`.
"""

from neuroadc.base.lazy import lazy_exports
from neuroadc.base.old_names import stand_in

_HOMES = {
    "Canceller": ".canceller",
    "CancellerSettings": ".canceller",
    "Cic": ".cic",
    "design_decimator": ".decimator",
    "DigitAligner": ".pipeline",
    "DigitCorrector": ".pipeline",
    "Dwa": ".dwa",
    "ElementSelector": ".selector",
    "FeedbackAccumulator": ".accumulators",
    "FlashDecoder": ".flash",
    "OutputAccumulator": ".accumulators",
    "Phase": ".phases",
    "PhaseGenerator": ".phases",
    "PipelinePlan": ".pipeline",
    "Readout": ".readout.gateware",
    "ReadoutHost": ".readout.host",
    "ReadoutMap": ".readout.layout",
    "SarController": ".sar",
    "StageDecoder": ".pipeline",
    "SteadyDem": ".steady_dem",
    "ThermometerEncoder": ".thermometer",
    "TrackingCounter": ".tracking_counter",
    "TreeDem": ".tree_dem",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)

stand_in(__name__)
