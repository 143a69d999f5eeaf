"""One sub-package for each architecture, and what they share. Internal: see `neuroadc`."""

from neuroadc.base.old_names import stand_in

stand_in(__name__)
