"""The papers' figures beside ours: `neuroadc reproduce`."""
