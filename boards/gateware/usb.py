"""The link's bytes over full-speed USB, as a serial device that needs no driver. Built on LUNA."""

from types import SimpleNamespace

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.fifo import AsyncFIFO
from amaranth.lib.wiring import In, Out
from luna.gateware.usb.devices.acm import ACMRequestHandlers, USBSerialDevice
from luna.gateware.usb.usb2.device import USBDevice
from luna.gateware.usb.usb2.endpoints.stream import USBStreamInEndpoint, USBStreamOutEndpoint
from luna.gateware.usb.usb2.request import USBRequestHandler

from neuroadc.base.errors import DesignError
from neuroadc.boards import protocol
from neuroadc.boards.gateware.framing import BYTE_CLOCKS
from neuroadc.boards.gateware.link import LINE

#: The endpoints in LUNA's descriptors, and the bytes in a packet.
STATUS_ENDPOINT, DATA_ENDPOINT, PACKET = 3, 4, 64
#: Clocks of 12 MHz with no new byte, after which a part of a packet is sent: a third of a ms.
_FLUSH_AFTER = 4095
#: At this clock the link takes bytes faster than the bus can bring them.
_LEAST_CLOCK = 1.5e6 * (BYTE_CLOCKS + 1)
_CLASS_REQUEST, _SET_CONTROL_LINE_STATE = 1, 0x22
_WIRE = wiring.Signature({"i": In(1), "o": Out(1), "oe": Out(1)})


class _ControlLines(USBRequestHandler):
    """Accepts DTR and RTS, which programs set as they open a port. LUNA would refuse them."""

    def elaborate(self, platform: object) -> Module:
        m, interface = Module(), self.interface
        setup = interface.setup
        with m.If((setup.type == _CLASS_REQUEST) & (setup.request == _SET_CONTROL_LINE_STATE)):
            m.d.comb += interface.claim.eq(1)
            with m.If(interface.status_requested):
                m.d.comb += self.send_zlp()
        return m


class _Status(USBStreamInEndpoint):
    """Never has news. LUNA names a class's second endpoint by its `id`, which defeats caches."""


class UsbSerial(wiring.Component):
    """A `LINE` on `sync`, at `clock` Hz. The bus needs `usb_io` at 48 MHz, and `usb` at 12."""

    def __init__(self, clock: float) -> None:
        if clock < _LEAST_CLOCK:
            raise DesignError(f"--link usb needs a --clock of {_LEAST_CLOCK / 1e6:g} MHz or more")
        super().__init__({**LINE, "d_p": Out(_WIRE), "d_n": Out(_WIRE), "pullup": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus = SimpleNamespace(d_p=self.d_p, d_n=self.d_n, pullup=SimpleNamespace(o=self.pullup))
        m.submodules.device = device = USBDevice(bus=bus)
        vendor, product, serial = protocol.USB_DEVICE
        names = {"manufacturer_string": "neuroadc", "product_string": "neuroadc instrument"}
        pattern = USBSerialDevice(
            bus=None, idVendor=vendor, idProduct=product, serial_number=serial, **names
        )
        pattern._MustUse__silence = True  # only its descriptors are wanted
        control = device.add_standard_control_endpoint(pattern.create_descriptors())
        control.add_request_handler(ACMRequestHandlers())
        control.add_request_handler(_ControlLines())
        down = USBStreamOutEndpoint(endpoint_number=DATA_ENDPOINT, max_packet_size=PACKET)
        up = USBStreamInEndpoint(endpoint_number=DATA_ENDPOINT, max_packet_size=PACKET)
        status = _Status(endpoint_number=STATUS_ENDPOINT, max_packet_size=PACKET)
        for endpoint in (down, up, status):
            device.add_endpoint(endpoint)

        m.submodules.inward = inward = AsyncFIFO(width=8, depth=16, w_domain="usb", r_domain="sync")
        m.submodules.outward = outward = AsyncFIFO(
            width=8, depth=16, w_domain="sync", r_domain="usb"
        )
        wiring.connect(m, wiring.flipped(self.sending), outward.w_stream)
        rest, quiet = Signal(range(BYTE_CLOCKS)), Signal(range(_FLUSH_AFTER + 1))
        m.d.comb += [
            device.connect.eq(1),
            inward.w_data.eq(down.stream.payload),
            inward.w_en.eq(down.stream.valid),
            down.stream.ready.eq(inward.w_rdy),
            inward.r_en.eq(rest == 0),
            up.stream.payload.eq(outward.r_data),
            up.stream.valid.eq(outward.r_rdy),
            outward.r_en.eq(up.stream.ready),
            up.flush.eq(quiet == _FLUSH_AFTER),
        ]
        m.d.usb += quiet.eq(Mux(outward.r_rdy, 0, quiet + ~up.flush))
        given = inward.r_en & inward.r_rdy
        m.d.sync += [
            self.received.payload.eq(inward.r_data),
            self.received.valid.eq(given),
            rest.eq(Mux(given, BYTE_CLOCKS - 1, rest - (rest != 0))),
        ]
        return m
