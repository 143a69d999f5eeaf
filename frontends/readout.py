"""A design's SPI readout: its frame, and its back-end's settings as registers."""

from amaranth.hdl import Fragment, Shape
from amaranth.lib.wiring import In

from neuroadc.frontends.backend import BackEnd
from neuroadc.frontends.frontend import Frontend
from neuroadc.frontends.setup import Setup
from neuroadc.hdl.readout.layout import ReadoutMap, Register


def readout_map(frontend: Frontend) -> ReadoutMap:
    """The map, with the design's own settings as the registers' first values."""
    backend, loads = BackEnd(frontend), Setup(frontend).loads(0)
    Fragment.get(backend, None)  # or Amaranth warns that it was never used
    settings = [
        Register(name, shape.width, int(loads[name]), signed=shape.signed, doc=backend.docs[name])
        for name, member in backend.signature.members.items()
        if member.flow is In and name in loads
        for shape in [Shape.cast(member.shape)]
    ]
    return ReadoutMap(frontend.parameters.channels, frontend.code_bits, tuple(settings))
