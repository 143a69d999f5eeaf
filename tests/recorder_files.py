"""Recorders' files, laid out as their makers specify. `counts` is samples × channels."""

import json
import struct

import numpy as np


def neuralynx(path, counts, *, pause_after=None, inverted=False):
    """A 16 KiB header, then records of 512 samples with times in µs. One count is 1/32768 mV."""
    header = f"""######## Neuralynx Data File Header
-FileType CSC
-FileVersion 3.4
-RecordSize 1044
-ApplicationName Cheetah "6.3.2"
-TimeCreated 2020/01/01 00:00:00
-TimeClosed 2020/01/01 00:00:01
-AcquisitionSystem AcqSystem1 DigitalLynxSX
-AcqEntName {path.stem}
-ADChannel {path.stem[-1]}
-NumADChannels 1
-SamplingFrequency 32000
-ADMaxValue 32767
-ADBitVolts 0.000000030517578125
-InputRange 1000
-InputInverted {inverted}
"""
    layout = [("time", "<u8"), ("id", "<u4"), ("rate", "<u4"), ("valid", "<u4"), ("x", "<i2", 512)]
    records = np.zeros(len(counts) // 512, layout)
    records["time"] = 5_000_000 + 16_000 * np.arange(len(records))
    records["time"][pause_after or len(records) :] += 2_000_000
    records["id"], records["rate"], records["valid"] = int(path.stem[-1]), 32000, 512
    records["x"] = counts.reshape(-1, 512)
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(header.encode().ljust(1 << 14, b"\0") + records.tobytes())
    return path


def intan(path, counts, *, attached=True):
    """RHD 2.0 at 20 kS/s, with one auxiliary input. One count is 0.195 µV, from 32768."""

    def text(words=""):
        return struct.pack("<I", 2 * len(words)) + words.encode("utf-16-le")

    def channel(name, order, kind):
        return 2 * text(name) + struct.pack("<10h2f", order, order, kind, 1, order, *[0] * 7)

    samples, count = counts.shape
    header = struct.pack("<I2hfh6fh2f", 0xC6912702, 2, 0, 20e3, 0, *[1.0] * 6, 0, 1e3, 1e3)
    header += 3 * text() + struct.pack("<2h", 0, 0) + text("n/a") + struct.pack("<h", 1)
    header += text("Port A") + text("A") + struct.pack("<3h", 1, count + attached, count)
    header += b"".join(channel(f"A-{n:03}", n, 0) for n in range(count))
    if not attached:
        path.write_bytes(header)
        np.arange(samples, dtype="<i4").tofile(path.with_name("time.dat"))
        counts.astype("<i2").tofile(path.with_name("amplifier.dat"))
        return path
    layout = [("time", "<i4", 128), ("x", "<u2", (count, 128)), ("aux", "<u2", 32)]
    blocks = np.zeros(samples // 128, layout)
    blocks["time"] = np.arange(samples).reshape(-1, 128)
    blocks["x"] = (counts + 32768).reshape(-1, 128, count).transpose(0, 2, 1)
    path.write_bytes(header + channel("A-AUX1", count, 1) + blocks.tobytes())
    return path


def blackrock(path, counts):
    """NSx 2.3 at 30 kS/s, in which ±32764 counts are ±8191 µV."""
    samples, count = counts.shape
    date = (2021, 3, 4, 4, 5, 6, 7, 0)
    fields = (b"NEURALCD", 2, 3, 314 + 66 * count, b"30 kS/s", b"", 1, 30000, *date, count)
    header = struct.pack("<8s2BI16s256s2I8HI", *fields)
    for n in range(1, count + 1):
        ranges = (-32764, 32764, -8191, 8191, b"uV")
        header += struct.pack("<2sH16s2B4h16s20x", b"CC", n, b"elec%d" % n, 1, n % 32, *ranges)
    path.write_bytes(header + struct.pack("<B2I", 1, 0, samples) + counts.astype("<i2").tobytes())
    return path


def spikeglx(path, counts, *, saved=None, gains=(500,) * 384):
    """A Neuropixels 1.0 probe, on which 512 counts are 0.6 V over the gain, and its sync word."""
    saved = saved or range(counts.shape[1])
    np.pad(counts, ((0, 0), (0, 1))).astype("<i2").tofile(path)
    fields = {
        "fileName": f"D:/data/{path.name}",
        "fileSizeBytes": path.stat().st_size,
        "firstSample": 0,
        "typeThis": "imec",
        "imSampRate": 30000,
        "imAiRangeMax": 0.6,
        "imDatPrb_pn": "PRB_1_4_0480_1",
        "imDatPrb_type": 0,
        "nSavedChans": len(saved) + 1,
        "snsApLfSy": f"{len(saved)},0,1",
        "~imroTbl": "(0,384)" + "".join(f"({n} 0 0 {g} 250 1)" for n, g in enumerate(gains)),
        "~snsChanMap": f"(384,384,1){''.join(f'(AP{n};{n}:{n})' for n in saved)}(SY0;768:768)",
    }
    path.with_suffix(".meta").write_text("".join(f"{k}={v}\n" for k, v in fields.items()))
    return path


def open_ephys(folder, counts):
    """The binary format at 30 kS/s, in one recording's folder. The last channel is an ADC input."""
    (data := folder / "continuous" / "Board-100.Data").mkdir(parents=True)
    np.pad(counts, ((0, 0), (0, 1))).astype("<i2").tofile(data / "continuous.dat")
    np.save(data / "sample_numbers.npy", np.arange(len(counts)))
    channels = [(f"CH{n + 1}", 0.195, "uV") for n in range(counts.shape[1])] + [("ADC1", 1e-4, "V")]
    stream = {
        "folder_name": "Board-100.Data/",
        "sample_rate": 30000.0,
        "num_channels": len(channels),
        "channels": [{"channel_name": n, "bit_volts": v, "units": u} for n, v, u in channels],
    }
    structure = {"GUI version": "0.6.7", "continuous": [stream], "events": [], "spikes": []}
    (folder / "structure.oebin").write_text(json.dumps(structure))
    return data / "continuous.dat"


def open_ephys_legacy(folder, counts):
    """A file for each channel: records of 1024 big-endian samples, of 0.195 µV, at 30 kS/s."""
    layout = [("time", "<i8"), ("n", "<u2"), ("id", "<u2"), ("x", ">i2", 1024), ("end", "u1", 10)]
    for n, column in enumerate(counts.T, 1):
        fields = {
            "format": "'Open Ephys Data Format'",
            "version": 0.4,
            "header_bytes": 1024,
            "date_created": "'1-Jan-2020 120000'",
            "channel": f"'CH{n}'",
            "channelType": "'Continuous'",
            "sampleRate": 30000,
            "blockLength": 1024,
            "bufferSize": 1024,
            "bitVolts": 0.195,
        }
        header = "".join(f"header.{key} = {value};\n" for key, value in fields.items())
        records = np.zeros(len(column) // 1024, layout)
        records["time"], records["n"] = 1024 * np.arange(len(records)), 1024
        records["x"], records["end"] = column.reshape(-1, 1024), [*range(9), 255]
        (folder / f"100_CH{n}.continuous").write_bytes(
            header.ljust(1024).encode() + records.tobytes()
        )
    return folder


def neuroscope(path, counts):
    """20 V over 16 bits behind a gain of 1000, at 20 kS/s, or 1250 S/s in an `.lfp` file."""
    counts.astype("<i2").tofile(path)
    path.with_suffix(".xml").write_text(
        f"<parameters><acquisitionSystem><nBits>16</nBits><nChannels>{counts.shape[1]}</nChannels>"
        "<samplingRate>20000</samplingRate><voltageRange>20</voltageRange>"
        "<amplification>1000</amplification></acquisitionSystem><fieldPotentials>"
        "<lfpSamplingRate>1250</lfpSamplingRate></fieldPotentials><anatomicalDescription>"
        "<channelGroups/></anatomicalDescription></parameters>"
    )
    return path


def brainvision(path, counts):
    """Floats at 1 kS/s, each to be multiplied by the resolution of 0.1 µV. A marker at 0.5 s."""
    counts.astype("<f4").tofile(path.with_suffix(".eeg"))
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n\n{common}"
        f"MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels={counts.shape[1]}\nSamplingInterval=1000\n\n[Binary Infos]\n"
        "BinaryFormat=IEEE_FLOAT_32\n\n[Channel Infos]\n"
        + "".join(f"Ch{n + 1}=C{n + 3},,0.1,µV\n" for n in range(counts.shape[1])),
        encoding="utf-8",
    )
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n\n{common}\n[Marker Infos]\n"
        "Mk1=New Segment,,1,1,0,20200101120000000000\nMk2=Stimulus,S  1,501,1,0\n"
    )
    return path


def eeglab(path, counts):
    """Microvolts at 500 S/s, as 32-bit floats in a file beside the structure."""
    from scipy.io import savemat

    samples, count = counts.shape
    counts.astype("<f4").tofile(path.with_suffix(".fdt"))
    places = np.array([(f"C{n + 3}",) for n in range(count)], [("labels", object)])
    sizes = {"nbchan": count, "pnts": samples, "trials": 1, "srate": 500.0, "xmin": 0.0}
    fields = {**sizes, "data": f"{path.stem}.fdt", "chanlocs": places, "event": np.zeros(0)}
    savemat(path, {"EEG": fields}, appendmat=False)
    return path


def nwb(path, counts, *, timestamps=None):
    """Volts are counts × 0.195e-6 × (1, 2, ...) + 1e-3, at 1 kS/s from 2 s. A trial from 3 s."""
    import h5py

    with h5py.File(path, "w") as file:
        file.attrs["nwb_version"] = "2.7.0"
        file["session_start_time"] = "2020-01-01T12:00:00+01:00"
        series = file.create_group("acquisition/raw")
        series["data"], series["channel_conversion"] = counts, 1.0 + np.arange(counts.shape[1])
        series["data"].attrs.update(unit="volts", conversion=0.195e-6, offset=1e-3)
        if timestamps is None:
            series["starting_time"] = 2.0
            series["starting_time"].attrs["rate"] = 1000.0
        else:
            series["timestamps"] = timestamps
        table = file.create_group("general/extracellular_ephys/electrodes")
        table["channel_name"] = [f"e{n}" for n in range(9)]
        series["electrodes"] = 5 + np.arange(counts.shape[1])
        series["electrodes"].attrs["table"] = table.ref
        lfp = file.create_group("processing/ecephys/LFP/lfp")
        lfp["data"], lfp["starting_time"] = counts[::4, 0], 2.0
        lfp["data"].attrs["unit"], lfp["starting_time"].attrs["rate"] = "volts", 250.0
        file["intervals/trials/start_time"], file["intervals/trials/stop_time"] = [3.0], [3.5]
    return path


def mat73(path, **variables):
    """HDF5 behind a header of 512 bytes. Arrays are transposed, and text is 16-bit codes."""
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            text = isinstance(value, str)
            file[name] = np.atleast_2d(np.array(list(map(ord, value)), "u2") if text else value).T
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path
