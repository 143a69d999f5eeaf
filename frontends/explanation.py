"""What the compiler chose for a design, and why: `neuroadc designs --explain`."""

from typing import Any

from neuroadc.base.units import format_quantity
from neuroadc.frontends.frontend import Frontend


def explanation(frontend: Frontend) -> dict[str, Any]:
    """Each state's word, each block's timing, and what the fast engines read from RTL."""
    compiled, floor = frontend.compiled, frontend.spec.noise_floor or frontend.spec.input_lsbs[0]
    (schedule, reason), formats, states = compiled.schedule, compiled.formats, []
    for signal, (word, lsb) in compiled.lowering.fixed.items():
        if signal._kind == "state":
            why = (
                f"the input reaches it with a gain of {formats.share(signal):.3g}, and the floor "
                f"is {format_quantity(floor, 'V', 3)} in a sample"
            )
            row = {"name": signal._name, "swing": formats.peaks[signal], "lsb": float(lsb)}
            states.append({**row, "bits": word.bits, "why": "pinned" if signal._pin.lsb else why})
    blocks = [
        {
            "name": step.name,
            "shared_multipliers": plan.multipliers,
            "shared_products": sum(len(job.slots) for job in plan.jobs.values()),
            "clocks": plan.period,
        }
        for step, plan in schedule.plans.items()
        if plan.blocks or not plan.at_once
    ]
    return {
        "states": states,
        "blocks": blocks,
        "multipliers_16x16": schedule.blocks,
        "why": reason,
        "backend_clocks": frontend.spec.clocks,
        "emulator_clocks": schedule.clocks,
        "derived_from_rtl": compiled.backend.derived,
    }


def in_words(found: dict[str, Any]) -> str:
    """The same for a terminal."""
    lines = ["States"]
    for state in found["states"]:
        swing, lsb = (format_quantity(state[name], "V", 3) for name in ("swing", "lsb"))
        lines.append(
            f"  {state['name']}: ±{swing} in {state['bits']} bits of {lsb}; {state['why']}"
        )
    lines.append("Blocks")
    for block in found["blocks"]:
        shared = f"{block['shared_products']} terms on {block['shared_multipliers']} multiplier(s)"
        how = shared if block["shared_multipliers"] else "a multiplier for each product"
        lines.append(f"  {block['name']}: {how}, in {block['clocks']} clock(s)")
    waits = found["emulator_clocks"] - found["backend_clocks"]
    return "\n".join(
        [
            *lines,
            f"Multipliers of 16 × 16 bits: {found['multipliers_16x16']}; {found['why']}.",
            f"A sample has {found['backend_clocks']} of the back-end's clocks, and it waits for "
            f"{waits} more.",
            f"Read from RTL, having no model: {', '.join(found['derived_from_rtl']) or 'nothing'}.",
        ]
    )
