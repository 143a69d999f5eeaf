"""One sub-package for each architecture, and what they share. Internal: see `neuroadc`."""
