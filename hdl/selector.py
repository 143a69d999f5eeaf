"""The choice of element matching, made at run time."""

from amaranth.hdl import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from neuroadc.hdl.dwa import Dwa, dwa_step
from neuroadc.hdl.steady_dem import SteadyDem
from neuroadc.hdl.tree_dem import TreeDem, tree_step

#: Values of the `dem` port.
OFF, DWA, TREE, DITHERED_TREE = range(4)


def dem_port_doc(tree: bool, steady: bool = False) -> str:
    """The `dem` port's description, for a selector with or without a tree and a steady DEM."""
    more = ", 2 tree, 3 tree with dither" if tree else "; it has no tree, so 2 and 3 are off too"
    return f"Element matching: 0 off, 1 {'steady' if steady else 'DWA'}{more}. Static."


def dem_mode(dem: str, dither: bool) -> int:
    """The `dem` port's value for a design's `dem` and `dither` keys."""
    return {"off": OFF, "dwa": DWA, "steady": DWA, "tree": DITHERED_TREE if dither else TREE}[dem]


class ElementSelector(wiring.Component):
    """Turns `code` into element selects: by thermometer, `Dwa` or `TreeDem`, as `dem` says.

    `select` follows `code` within the clock; `advance` commits it. `dem` must not change after
    reset. Without `tree` there is no tree, and asking for it gives the thermometer. With `steady`,
    a `SteadyDem` of that step takes the place of `Dwa`.
    """

    def __init__(self, elements: int = 32, *, tree: bool = True, steady: int = 0) -> None:
        self.elements, self.tree, self.steady = elements, tree, steady
        self._dwa = SteadyDem(elements, steady) if steady else Dwa(elements)
        self._tree = TreeDem(elements) if tree else None
        super().__init__(
            {
                "code": In(range(elements + 1)),
                "advance": In(1),
                "dem": In(2),
                "select": Out(elements),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.dwa = dwa = self._dwa
        m.d.comb += [
            dwa.code.eq(self.code),
            dwa.advance.eq(self.advance & (self.dem == DWA)),  # a pointer at rest: a thermometer
            self.select.eq(dwa.select),
        ]
        if self._tree is not None:
            m.submodules.tree = tree = self._tree
            m.d.comb += [
                tree.code.eq(self.code),
                tree.advance.eq(self.advance & self.dem[1]),
                tree.dither.eq(self.dem[0]),
                self.select.eq(Mux(self.dem[1], tree.select, dwa.select)),
            ]
        return m


def select_step(
    code: int, dem: int, pointer: int, elements: int, tree: list[int]
) -> tuple[int, int]:
    """Model of `ElementSelector`: the selection and the next DWA pointer. Updates `tree`."""
    if dem >= TREE:
        return tree_step(code, dem == DITHERED_TREE, tree), pointer
    select, moved = dwa_step(code, pointer, elements)
    return select, moved if dem == DWA else pointer
