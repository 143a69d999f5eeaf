"""Speed and size, each beside its yardstick. Run them with `python -m benchmarks`."""
