"""The pipelined ADC: 1.5-bit and 2.5-bit stages on two phases, with digital correction."""

from neuroadc.frontends.pipeline.frontend import Pipeline

FRONTEND = Pipeline
