"""Choosing a block for export, and its parameters."""

import difflib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from neuroadc.base.errors import DesignError, InputError
from neuroadc.frontends.backend import BackEnd
from neuroadc.frontends.frontend import Frontend
from neuroadc.sim.benches.bench import Bench
from neuroadc.sim.benches.blocks import block_benches
from neuroadc.sim.export.hierarchy import Unit, elaborate
from neuroadc.sim.export.modules import Library

_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def find_block(block: str) -> tuple[Callable[..., Bench], dict[str, Any]]:
    """The function that makes `block`'s bench, and its parameters' defaults."""
    benches = block_benches()
    if block not in benches:
        close = difflib.get_close_matches(block.lower(), benches, n=1)
        hint = f"did you mean {close[0]!r}? " if close else ""
        raise InputError(f"there is no block {block!r}; {hint}the blocks are {', '.join(benches)}")
    parameters = inspect.signature(benches[block]).parameters
    return benches[block], {name: parameter.default for name, parameter in parameters.items()}


def checked_parameters(block: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """All of `block`'s parameters: the defaults, changed by `settings`."""
    _, defaults = find_block(block)
    for key, value in settings.items():
        if key not in defaults:
            listed = ", ".join(f"{name}={default}" for name, default in defaults.items())
            raise DesignError(
                f"the block {block} has no parameter {key!r}; it has {listed or 'none'}"
            )
        kind = type(defaults[key])
        if kind in _KINDS and type(value) is not kind and (kind, type(value)) != (float, int):
            raise DesignError(f"{block}: {key} should be {_KINDS[kind]}, not {value!r}")
    return {**defaults, **settings}


def make_bench(block: str, parameters: Mapping[str, Any]) -> Bench:
    """`block`'s bench. A bench works out its vectors before the block can refuse anything."""
    try:
        return find_block(block)[0](**parameters)
    except DesignError:
        raise
    except (ArithmeticError, LookupError, MemoryError, ValueError) as error:
        given = ", ".join(f"{key}={value}" for key, value in parameters.items())
        raise DesignError(
            f"the block {block} cannot be made with {given} ({error}); try values nearer to its "
            "defaults"
        ) from error


def parameters_in(frontend: Frontend, design: str, block: str) -> dict[str, Any]:
    """The parameters with which `block` comes out as it is in `frontend`'s back-end."""
    make, defaults = find_block(block)
    kind = type(make().gateware())
    whole = f"`neuroadc export {design}` has every module of the design"
    found = [unit for unit in elaborate(BackEnd(frontend)).tree() if type(unit.origin) is kind]
    if not found:
        raise DesignError(f"{design} has no block {block}; leave the design out. {whole}")
    plan = getattr(found[0].origin, "plan", None)
    owners = (found[0].origin, plan, getattr(plan, "asked", None))
    parameters = {
        key: value
        for owner in owners
        for key, default in defaults.items()
        if type(value := getattr(owner, key, None)) is type(default)
    }
    if _logic(elaborate(make(**parameters).gateware())) != _logic(found[0]):
        raise DesignError(
            f"the parameters of the block {block} cannot describe the one in {design}; leave the "
            f"design out and use --set. {whole}"
        )
    return parameters


def _logic(unit: Unit) -> str:
    return Library(unit, "block", "block", {}).text()
