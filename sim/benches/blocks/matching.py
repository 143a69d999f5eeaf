"""Benches for the blocks that select a DAC's elements."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from neuroadc.hdl.dwa import Dwa
from neuroadc.hdl.selector import DITHERED_TREE, DWA, OFF, TREE, ElementSelector, select_step
from neuroadc.hdl.steady_dem import SteadyDem, usual_step
from neuroadc.hdl.thermometer import ThermometerEncoder, check_elements
from neuroadc.hdl.tree_dem import TreeDem, tree_state
from neuroadc.sim.benches.bench import Bench, Series

_CLOCKS = 600


def _bench(
    gateware: Callable[[], Any], elements: int, mode: int, back: int = 0, **fixed: int
) -> Bench:
    check_elements(elements)
    rng = np.random.default_rng(elements)
    codes = [*range(elements + 1), *rng.integers(0, elements + 1, _CLOCKS).tolist()]
    advances = (rng.random(len(codes)) < 0.8).tolist()
    pointer, tree, selects = 0, tree_state(elements), []
    for code, advance in zip(codes, advances, strict=True):
        select, moved = select_step(code, mode, pointer, elements, tree if advance else tree.copy())
        moved = (pointer - back) % elements if back else moved
        pointer = moved if advance else pointer
        selects.append(select)
    drives = {"code": Series(codes), **{name: Series([value]) for name, value in fixed.items()}}
    if mode != OFF or fixed:
        drives["advance"] = Series(advances)
    return Bench(gateware, drives, {"select": Series(selects)}, len(codes))


def thermometer(elements: int = 32) -> Bench:
    """Binary to thermometer encoder."""
    return _bench(lambda: ThermometerEncoder(elements), elements, OFF)


def dwa(elements: int = 32) -> Bench:
    """Data-weighted averaging."""
    return _bench(lambda: Dwa(elements), elements, DWA)


def steady_dem(elements: int = 32, step: int = 0) -> Bench:
    """Element matching with a steady number of transitions; a `step` of 0 is the usual one."""
    check_elements(elements)
    step = step or usual_step(elements)
    return _bench(lambda: SteadyDem(elements, step), elements, DWA, step)


def tree_dem(elements: int = 10, dither: bool = True) -> Bench:
    """Tree-structured element matching."""
    mode = DITHERED_TREE if dither else TREE
    return _bench(lambda: TreeDem(elements), elements, mode, dither=int(dither))


def selector(elements: int = 32, mode: int = DWA, tree: bool = True, steady: int = 0) -> Bench:
    """Thermometer, DWA or a `steady` step, or if it has one the `tree`; chosen at run time."""
    acts_as = mode % 4 if tree or mode % 4 < TREE else OFF
    gateware = partial(ElementSelector, elements, tree=tree, steady=steady)
    return _bench(gateware, elements, acts_as, steady * (acts_as == DWA), dem=mode % 4)


BENCHES = {
    "thermometer": thermometer,
    "dwa": dwa,
    "steady-dem": steady_dem,
    "tree-dem": tree_dem,
    "selector": selector,
}
