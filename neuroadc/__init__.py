"""Neural-recording ADCs in software and on FPGAs: load a design, run it, measure it.

The names in `__all__`, here and in `hdl` and `sim`, are the public interface. Modules are not.
"""

from neuroadc_base.lazy import lazy_exports

__version__ = "0.1.0"

_HOMES = {
    "NeuroadcError": "neuroadc_base.errors",
    "Design": "frontends.design",
    "load_design": "frontends.design",
    "presets": "frontends.design",
    "Source": ".sources",
    "array": ".sources",
    "recording": ".sources",
    "scene": ".sources",
    "tone": ".sources",
    "trace": ".running",
    "run": ".running",
    "Stream": ".running",
    "Block": ".result",
    "Result": ".result",
    "RunInfo": ".result",
    "OVERLOAD": ".result",
    "SATURATED": ".result",
    "load_result": ".recordings",
    "save_result": ".recordings",
    "Measurement": ".measurement",
    "band_noise": ".measurement",
    "linearity": ".measurement",
    "measure": ".measurement",
    "spectrum": ".measurement",
    "tone_amplitude": ".measurement",
    "two_tone": ".measurement",
    "sweep": ".sweeping",
    "Sweep": ".sweeping",
    "reproduce": ".reproducing",
    "Reproduction": ".reproducing",
    "demo": ".demonstration",
    "calibrate": ".calibration",
    "export": ".exporting",
    "build": ".building",
    "cosim": ".cosimulation",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
