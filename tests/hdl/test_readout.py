"""The SPI readout, from a controller's side, on a clock unrelated to the chip's."""

import binascii
import subprocess

import numpy as np
import pytest
from amaranth.sim import Simulator
from spi_controller import transfer

from neuroadc.base.errors import DesignError, InputError, LinkError
from neuroadc.hdl import Readout, ReadoutHost, ReadoutMap
from neuroadc.hdl.readout.header import c_header
from neuroadc.hdl.readout.host import decode_frame, register_command
from neuroadc.hdl.readout.layout import Register

CLOCK = 1e-6
SETTINGS = (
    Register("dem", 2, 1, doc="Ends a comment */ early, in Δ.\\"),
    Register("weight", 9, -100, signed=True),
    Register("step", 32, 0xDEADBEEF),
)


class Chip:
    """A readout in simulation. Calling it makes one transfer, as `ReadoutHost` wants."""

    def __init__(self, plan, period=CLOCK / 7.3, mode=0):
        self.plan, self.dut, self._jobs = plan, Readout(plan), []
        self._period, self._mode = period, mode
        self._sim = Simulator(self.dut)
        self._sim.add_clock(CLOCK)
        self._sim.add_testbench(self._serve)

    async def _serve(self, ctx):
        await ctx.tick().repeat(2)
        while True:
            while not self._jobs:
                await ctx.delay(1e-9)
            self._result = await self._jobs[0](ctx)
            self._jobs.clear()

    def do(self, job):
        self._jobs.append(job)
        while self._jobs:
            self._sim.advance()
        return self._result

    def __call__(self, sent, bits=None):
        return self.do(
            lambda c: transfer(c, self.dut, sent, self._period, mode=self._mode, bits=bits)
        )

    def get(self, signal):
        async def job(ctx):
            await ctx.tick().repeat(4)
            return ctx.get(signal)

        return self.do(job)

    def put(self, codes, flags=None):
        async def job(ctx):
            await ctx.tick()
            for code, flag in zip(codes, flags or [0] * len(codes), strict=True):
                ctx.set(self.dut.code, code)
                ctx.set(self.dut.flags, flag)
                ctx.set(self.dut.valid, 1)
                await ctx.tick()
            ctx.set(self.dut.valid, 0)
            await ctx.tick()

        self.do(job)


def with_crc(body):
    return b"\0" + body + binascii.crc_hqx(body, 0xFFFF).to_bytes(2)


def test_version_1_of_the_frame_byte_for_byte():
    chip = Chip(ReadoutMap(2, 14))
    assert chip(bytes(12)) == with_crc(bytes.fromhex("10 0000 000000 000000"))
    chip.put([-8192, 0x1234], [0b0101, 0b1010])
    chip.put([-1, 1])
    first, second = "15 0000 800005 48d00a", "11 0001 fffc00 000400"
    # One selection may hold several commands.
    assert chip(bytes(24)) == with_crc(bytes.fromhex(first)) + with_crc(bytes.fromhex(second))
    assert chip(bytes.fromhex("04 00000000 0000")) == with_crc(bytes.fromhex("010e0002"))


@pytest.mark.parametrize(
    ("channels", "bits", "period", "mode"),
    [(1, 20, CLOCK / 31.7, 0), (3, 28, CLOCK * 1.01, 3), (5, 3, CLOCK / 2, 0)],
)
def test_codes_and_flags_arrive(channels, bits, period, mode):
    chip, rng = Chip(ReadoutMap(channels, bits, depth=2), period, mode), np.random.default_rng(0)
    host = ReadoutHost(chip.plan, chip)
    for counter in range(5):
        assert not chip.get(chip.dut.data_ready)
        codes = rng.integers(-(1 << bits - 1), 1 << bits - 1, channels).tolist()
        flags = rng.integers(0, 16, channels).tolist()
        chip.put(codes, flags)
        assert chip.get(chip.dut.data_ready)
        assert host.frame() == (counter, tuple(codes), tuple(flags), False, False)
    assert host.frame() is None


def test_an_overrun_loses_whole_frames_and_says_so():
    chip = Chip(ReadoutMap(2, 8, depth=2))
    host = ReadoutHost(chip.plan, chip)
    for n in range(3):
        chip.put([n, -n])
    chip.put([3])
    frames = [host.frame()]
    chip.get(chip.dut.data_ready)
    chip.put([-3])  # room came too late for this frame
    for n in (4, 5):
        chip.put([n, -n])
        frames.append(host.frame())
        chip.get(chip.dut.data_ready)
    frames.append(host.frame())
    seen = [(frame.counter, frame.codes, frame.overrun) for frame in frames]
    assert seen == [(n, (n, -n), n == 4) for n in (0, 1, 4, 5)]


def test_a_transfer_that_is_cut_short_changes_nothing():
    chip = Chip(ReadoutMap(1, 12))
    host = ReadoutHost(chip.plan, chip)
    chip.put([77])
    for bits in (3, 30, 8 * chip.plan.frame_bytes - 1):
        chip(bytes(chip.plan.frame_bytes), bits)
    chip(register_command(chip.plan, "run", 0), 39)
    assert host.frame().codes == (77,)
    assert host.read("run") == 1


def test_settings_change_only_while_the_chip_is_stopped():
    chip = Chip(ReadoutMap(1, 12, SETTINGS), period=CLOCK / 200)
    host, settings = ReadoutHost(chip.plan, chip), chip.dut.settings
    assert [host.read(s.name) for s in SETTINGS] == [1, -100, 0xDEADBEEF]
    chip.put([5])
    # The second and third come before the slow chip can have stopped.
    for name, value in (("run", 0), ("dem", 2), ("run", 1)):
        chip(register_command(chip.plan, name, value))
    assert (host.read("status") >> 1, host.read("dem"), host.read("run")) == (1, 1, 0)
    host.restart(dem=3, weight=-256, step=1 << 31)
    assert [chip.get(getattr(settings, s.name)) for s in SETTINGS] == [3, -256, 1 << 31]
    chip.put([6])
    assert host.frame()[:2] == (0, (6,))
    chip(register_command(chip.plan, "dem", 0))
    assert (host.read("status"), host.read("dem")) == (0b11, 3)


def test_the_host_refuses_what_is_wrong():
    plan = ReadoutMap(1, 12, SETTINGS)
    with pytest.raises(LinkError, match="identity"):
        ReadoutHost(plan, Chip(ReadoutMap(1, 12, SETTINGS[:2])))
    with pytest.raises(LinkError, match="nothing drives MISO"):
        ReadoutHost(plan, lambda sent: [255] * len(sent))
    good = int.from_bytes(with_crc(bytes.fromhex("11 0007 1230")))
    assert decode_frame(plan, good.to_bytes(8)).codes == (0x123,)
    for bit in range(56):
        with pytest.raises(LinkError, match="CRC"):
            decode_frame(plan, (good ^ 1 << bit).to_bytes(8))
    with pytest.raises(LinkError, match="version 2"):
        decode_frame(plan, with_crc(bytes.fromhex("21 0007 1230")))
    for name, value in (("weight", 256), ("dem", -1), ("format", 0), ("gain", 0)):
        with pytest.raises(InputError, match=name):
            register_command(plan, name, value)
    for settings in ([Register("Run", 1, 0)], [Register("a b", 1, 0)], [Register("a", 33, 0)]):
        with pytest.raises(DesignError, match=settings[0].name):
            ReadoutMap(1, 12, settings)


def test_the_map_is_stored_with_its_version():
    plan = ReadoutMap(16, 14, SETTINGS, depth=4)
    assert ReadoutMap.from_json(plan.to_json()) == plan
    with pytest.raises(InputError, match="version 2"):
        ReadoutMap.from_json(plan.to_json().replace('"version": 1', '"version": 2'))
    with pytest.raises(InputError, match="not a readout"):
        ReadoutMap.from_json("[1]")


READER = r"""
#include <stdio.h>
#include "chip.h"
int main(void) {
    uint8_t reply[CHIP_FRAME_BYTES], command[CHIP_REGISTER_BYTES];
    chip_frame f;
    uint32_t value = 0;
    if (!fread(command, sizeof command, 1, stdin)) return 1;
    if (chip_decode_register(command, &value) != CHIP_OK) return 1;
    printf("%d ", value == CHIP_DEFAULT_IDENTITY);
    while (fread(reply, sizeof reply, 1, stdin)) {
        chip_result result = chip_decode_frame(reply, &f);
        if (result != CHIP_OK) printf("%s ", result == CHIP_EMPTY ? "empty" : "bad");
        else printf("%u %ld %ld %u ", f.counter, (long)f.codes[0], (long)f.codes[1], f.flags[1]);
    }
    chip_write_command(command, CHIP_ADDRESS_WEIGHT, CHIP_DEFAULT_WEIGHT);
    for (size_t n = 0; n < sizeof command; n++) printf("%02x", command[n]);
    return 0;
}
"""


@pytest.mark.slow
def test_the_c_header_reads_what_the_gateware_sends(tmp_path):
    chip = Chip(plan := ReadoutMap(2, 22, SETTINGS))
    (tmp_path / "chip.h").write_text(c_header(plan, "chip"), encoding="ascii")
    (tmp_path / "reader.c").write_text(READER)
    strict = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]
    subprocess.run(["cc", *strict, "reader.c", "-o", "reader"], cwd=tmp_path, check=True)
    chip.put([-(1 << 21), (1 << 21) - 1], [0, 9])
    chip.put([-1, 0])
    replies = chip(register_command(plan, "identity")) + chip(bytes(3 * plan.frame_bytes))
    replies += bytes(plan.frame_bytes)
    out = subprocess.run([tmp_path / "reader"], input=replies, capture_output=True, check=True)
    write = register_command(plan, "weight", -100).hex()
    assert out.stdout.decode() == f"1 0 -2097152 2097151 9 1 -1 0 0 empty bad {write}"
