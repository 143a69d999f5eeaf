"""One compiler for every analog core. Each module is a pass:

circuit ─ formats ─ lowering ─► program ─┬─ loop ─ machine_code ─► kernel
                                         └─ schedule ─ gateware, multiplier ─► Amaranth
"""
