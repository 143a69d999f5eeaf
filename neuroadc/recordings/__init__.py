"""People's recordings in, and results out, as streams."""

from neuroadc.recordings.formats import open_recording, open_writer, save_result
from neuroadc.recordings.npz_result import is_result, load_result
from neuroadc.recordings.recording import Recording
from neuroadc.recordings.writer import ResultWriter

__all__ = [
    "Recording",
    "ResultWriter",
    "is_result",
    "load_result",
    "open_recording",
    "open_writer",
    "save_result",
]
