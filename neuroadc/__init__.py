"""Neural-recording ADCs in software and on FPGAs: load a design, run it, measure it.

The names in `__all__`, here and in `neuroadc.hdl` and `neuroadc.sim`, are the public interface.
Other modules are not.
"""

import os

from neuroadc.base.lazy import lazy_exports

__version__ = "0.1.0"

# A wheel has `hdl` and its like in this folder. In a checkout they stand beside it.
if not os.path.isdir(os.path.join(__path__[0], "hdl")):
    __path__.append(os.path.dirname(__path__[0]))

_HOMES = {
    "NeuroadcError": "neuroadc.base.errors",
    "Design": "neuroadc.frontends.design",
    "load_design": "neuroadc.frontends.design",
    "presets": "neuroadc.frontends.design",
    "Chip": "neuroadc.frontends.chip",
    "key": "neuroadc.frontends.chip",
    "flaw": "neuroadc.frontends.chip",
    "Converter": "neuroadc.frontends.converter",
    "Circuit": "neuroadc.analog_models.circuit",
    "Source": ".signals.sources",
    "array": ".signals.sources",
    "recording": ".signals.sources",
    "scene": ".signals.sources",
    "tone": ".signals.sources",
    "trace": ".runs.stream",
    "run": ".runs.stream",
    "Stream": ".runs.stream",
    "Block": ".result",
    "Result": ".result",
    "RunInfo": ".result",
    "Slip": ".result",
    "OVERLOAD": ".result",
    "SATURATED": ".result",
    "UNSURE": ".result",
    "load_result": ".recordings",
    "save_result": ".recordings",
    "Measurement": ".measurement",
    "band_noise": ".measurement",
    "linearity": ".measurement",
    "measure": ".measurement",
    "spectrum": ".measurement",
    "tone_amplitude": ".measurement",
    "two_tone": ".measurement",
    "sweep": ".sweeps",
    "Sweep": ".sweeps",
    "reproduce": ".papers.reproduction",
    "Reproduction": ".papers.reproduction",
    "compare": ".comparison",
    "demo": ".demonstration",
    "calibrate": ".runs.calibration",
    "export": ".hardware.verilog",
    "build": ".hardware.bitstream",
    "cosim": ".hardware.cosimulation",
    "mutate": ".hardware.mutation",
    "EmulatedCore": ".hardware.emulated_core",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
