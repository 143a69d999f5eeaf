"""Our own benches: what to drive into gateware, and what must come out."""
