"""The pipelined ADC behind a two-stage band-pass amplifier."""

from neuroadc.frontends.bandpass_pipeline.frontend import BandpassPipeline

FRONTEND = BandpassPipeline
