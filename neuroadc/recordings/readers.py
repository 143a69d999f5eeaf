"""Which format a file or a folder has, and who reads it."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from neuroadc.base.errors import InputError
from neuroadc.base.files import text_encoding
from neuroadc.recordings.edf import open_edf
from neuroadc.recordings.flat import open_flat
from neuroadc.recordings.libraries.hdf5 import open_hdf5, open_mat, open_nwb
from neuroadc.recordings.libraries.with_mne import open_mne
from neuroadc.recordings.libraries.with_neo import open_neo
from neuroadc.recordings.npy import open_npy, open_npz
from neuroadc.recordings.source import Reading, Source, listing
from neuroadc.recordings.spice import open_spice
from neuroadc.recordings.tables.reader import open_table
from neuroadc.recordings.vcd import open_vcd
from neuroadc.recordings.wav import open_wav


@dataclass(frozen=True)
class Format:
    name: str
    open: Callable[[Path, Reading], Source]
    #: How its files' names end.
    endings: str = ""
    #: How its files start, which counts for more than a name.
    magic: bytes = b"(?!)"
    #: Files that are read through another: their endings, and where that other is, from them.
    parts: str = ""
    main: tuple[str, ...] = ()
    #: What a folder of it holds, and whether the reader takes the folder, or else that file.
    holds: str = ""
    whole_folder: bool = False
    #: The flags that say how to read it.
    takes: tuple[str, ...] = ()


def _neo(name: str) -> Callable[[Path, Reading], Source]:
    return partial(open_neo, name)


_TIMED = ("clock", "times")
_FLAT = Format(
    "flat binary", open_flat, ".dat .bin .raw .lfp .pdm", takes=("dtype", "file_channels")
)
_FORMATS = (
    Format("NumPy", open_npy, ".npy", takes=("file_channels",)),
    Format("NumPy archive", open_npz, ".npz", takes=("file_channels",)),
    Format(
        "text table",
        open_table,
        ".csv .tsv .txt .lvm .hex .mem",
        takes=("file_channels", "radix", *_TIMED),
    ),
    Format("WAV", open_wav, ".wav", rb"(RIF[FX]|RF64)....WAVE"),
    Format("EDF", open_edf, ".edf", rb"0 {7}[ -\xff]{160}\d\d\D\d\d\D"),
    Format("BDF", open_edf, ".bdf", rb"\xffBIOSEMI"),
    Format(
        "SPICE raw",
        open_spice,
        "",
        rb"(\xff\xfe)?T\0?i\0?t\0?l\0?e\0?:.*P\0?l\0?o\0?t\0?n",
        takes=_TIMED,
    ),
    Format("VCD", open_vcd, ".vcd", rb"\s*\$(date|version|timescale)\s", takes=_TIMED),
    Format("MATLAB", open_mat, ".mat", takes=("file_channels",)),
    Format("NWB", open_nwb, ".nwb"),
    Format("Maxwell", _neo("Maxwell"), ".raw.h5"),
    Format("HDF5", open_hdf5, ".h5 .hdf5", takes=("file_channels",)),
    Format(
        "BrainVision",
        open_mne,
        ".vhdr .ahdr",
        parts=".eeg .vmrk .dat",
        main=("{}.vhdr",),
        holds="*.vhdr",
    ),
    Format("FIF", open_mne, ".fif .fif.gz"),
    Format("Axona", _neo("Axona"), magic=rb"trial_date "),
    Format("EEGLAB", open_mne, ".set", parts=".fdt", main=("{}.set",), holds="*.set"),
    Format("GDF", open_mne, ".gdf", rb"GDF \d"),
    Format("Neuroscan or ANT", open_mne, ".cnt"),
    Format("Curry", open_mne, ".cdt .dap"),
    Format("EGI", open_mne, ".mff", holds="signal1.bin", whole_folder=True),
    Format("Persyst", open_mne, ".lay", parts=".dat", main=("{}.lay",)),
    Format("Neuroelectrics", open_mne, ".nedf"),
    Format("Elan", _neo("Elan"), parts=".eeg", main=("{}.eeg.ent",), whole_folder=True),
    Format(
        "Intan",
        _neo("Intan"),
        ".rhd .rhs",
        rb"\x02\x27\x91\xc6|\xac\x27\x91\xd6",
        parts=".dat",
        main=("info.rhd", "info.rhs"),
        holds="*.rh[ds]",
    ),
    Format(
        "Neuralynx",
        _neo("Neuralynx"),
        ".ncs",
        rb"######## Neuralynx",
        holds="*.[nN]cs",
        whole_folder=True,
    ),
    Format(
        "Open Ephys",
        _neo("OpenEphysBinary"),
        ".oebin",
        parts=".dat",
        main=("../../structure.oebin",),
        holds="**/structure.oebin",
        whole_folder=True,
    ),
    Format(
        "Open Ephys legacy",
        _neo("OpenEphys"),
        ".continuous",
        rb"header\.format",
        holds="*.continuous",
        whole_folder=True,
    ),
    Format(
        "SpikeGLX",
        _neo("SpikeGLX"),
        ".meta",
        parts=".bin",
        main=("{}.meta",),
        holds="**/*.meta",
        whole_folder=True,
    ),
    Format(
        "Blackrock",
        _neo("Blackrock"),
        ".ns1 .ns2 .ns3 .ns4 .ns5 .ns6",
        rb"NEURAL(CD|SG)|BRSMPGRP",
        holds="*.ns[1-6]",
    ),
    Format("TDT", _neo("Tdt"), ".tsq .tev .tbk .sev", holds="*.tsq", whole_folder=True),
    Format(
        "NeuroScope",
        _neo("NeuroScope"),
        parts=".dat .lfp .eeg",
        main=("{}.xml",),
        whole_folder=True,
    ),
    Format("Nihon Kohden", open_mne, ".eeg"),
    Format("Alpha Omega", _neo("AlphaOmega"), ".mpx", holds="*.mpx", whole_folder=True),
    Format("Axon", _neo("Axon"), ".abf", rb"ABF[ 2]"),
    Format("AxoGraph", _neo("Axograph"), ".axgd .axgx"),
    Format("BCI2000", _neo("BCI2000"), magic=rb"BCI2000V=|HeaderLen="),
    Format("BioCAM", _neo("Biocam"), ".brw"),
    Format("MED", _neo("Med"), ".medd", holds="*.ticd", whole_folder=True),
    Format("Micromed", _neo("Micromed"), ".trc"),
    Format("Multi Channel Systems", _neo("RawMCS"), magic=rb"MC_DataTool"),
    Format("NeuroExplorer", _neo("NeuroExplorer"), ".nex"),
    Format("NeuroNexus", _neo("NeuroNexus"), ".xdat.json", holds="*.xdat.json"),
    Format("NIX", _neo("NIX"), ".nix"),
    Format("Plexon", _neo("Plexon"), ".plx", rb"PLEX"),
    Format("Spike2", _neo("Spike2"), ".smr"),
    Format("Spike2", _neo("Ced"), ".smrx"),
    Format("SpikeGadgets", _neo("SpikeGadgets"), ".rec"),
    Format("WinEDR", _neo("WinEdr"), ".edr"),
    Format("WinWCP", _neo("WinWcp"), ".wcp"),
)
_TABLE = _FORMATS[2]
#: Files that are known, and have nothing that can be read: what to do instead.
_UNREAD = {
    ".nev .ntt .nse .nst .spikes .events": "holds spikes or events. Name a signal's file",
    ".fdt .vmrk": "is read through its header file, which is not beside it. Put it there",
    ".xls .xlsx .ods": "is a spreadsheet. Save it as CSV",
    ".pkl .pickle .p": "is a pickle, which is never loaded because it can run code. Save it as NPY",
    ".pl2 .xdf .tdms .acq .wfm .isf .sal .sr .fst .tr0 .mcd .cbin": "is of a format that neuroadc "
    "does not read. Export it from its own program as CSV, EDF, MAT or VCD",
}


def open_source(path: Path, how: Reading) -> tuple[str, Source]:
    """The name of the format, and the opened file."""
    if path.is_dir():
        format, path = _of_folder(path)
    elif not path.stat().st_size and path.is_file():
        raise InputError(f"{path} is empty: it has 0 bytes. Copy or export it again")
    elif not path.is_file():
        raise InputError(f"{path} is a pipe or a device; name the recording's file")
    else:
        format, path = _of_file(path, how)
    if how.dtype is not None and format is not _FLAT:
        raise InputError(
            f"--dtype is for flat binary, and {path} is {format.name}, which states its own "
            "layout. Leave out --dtype and --file-channels"
        )
    for flag in ("radix", *_TIMED):
        if getattr(how, flag) is not None and flag not in format.takes:
            raise InputError(f"--{flag} does not apply to {path}, which is {format.name}")
    source = format.open(path, how)
    if "file_channels" not in format.takes and how.file_channels not in (None, len(source.signals)):
        raise InputError(
            f"{path} has {len(source.signals)} data channels, not --file-channels "
            f"{how.file_channels}. Leave that out, and choose channels with --channel"
        )
    return format.name, source


def _ends(path: Path, endings: str) -> bool:
    return path.name.lower().endswith(tuple(endings.split()))


def _of_file(path: Path, how: Reading) -> tuple[Format, Path]:
    with path.open("rb") as file:
        head = file.read(4096)
    for endings, advice in _UNREAD.items():
        if _ends(path, endings) and not any(_companions(path)):
            raise InputError(f"{path} {advice}")
    named = next((format for format in _FORMATS if _ends(path, format.endings)), None)
    if marked := next((f for f in _FORMATS if re.match(f.magic, head, re.S)), None):
        if isinstance(marked.open, partial) and marked.endings and marked is not named:
            ending = marked.endings.split()[-1]
            raise InputError(f"{path} is {marked.name}. Give it its own extension, like {ending}")
        return marked, path
    # With --dtype, what has no header is read as the user says, whatever stands beside it.
    if how.dtype is not None and (named is None or _ends(path, ".eeg")):
        return _FLAT, path
    if found := next(_companions(path), None) or (named and (named, path)):
        return found
    text = head.decode(text_encoding(head), "replace")
    if how.radix or (re.search(r"\d\s*\n", text) and not re.search(r"[\0-\x08\x0e-\x19]", text)):
        return _TABLE, path
    if _ends(path, _FLAT.endings):
        return _FLAT, path
    raise InputError(
        f"{path} is of no kind that neuroadc reads. Export it as .edf, .wav, .npy, .mat or .csv; "
        "or if it is flat binary with no header, give --dtype and --file-channels"
    )


def _companions(path: Path) -> Iterator[tuple[Format, Path]]:
    """The formats of which `path` is a part, each with what its reader takes."""
    for format in _FORMATS:
        for main in format.main if _ends(path, format.parts) else ():
            if (other := path.parent / main.format(path.stem)).is_file():
                yield format, path if format.whole_folder else other


def _of_folder(path: Path) -> tuple[Format, Path]:
    held: list[tuple[Format, Path]] = []
    for format in _FORMATS:
        patterns = [format.holds.replace("**/", "*/" * depth) for depth in range(5)]
        patterns = list(dict.fromkeys(patterns)) if format.holds else []
        found = sorted(file for pattern in patterns for file in islice(path.glob(pattern), 99))
        held += [(format, file) for file in (found[:1] if format.whole_folder else found)]
    if not held:
        raise InputError(
            f"{path} is a folder, and no recorder's that neuroadc knows; name a file in it"
        )
    if len(held) > 1:
        names = listing(str(file.relative_to(path)) for _, file in held)
        raise InputError(f"the folder {path} holds several recordings: {names}. Name one")
    format, file = held[0]
    return format, path if format.whole_folder else file
