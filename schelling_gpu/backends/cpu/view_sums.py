"""Between the space's views and the meter, which sums over windows too. Each saves the other that work."""

from numpy import int32

from schelling_gpu.backends.cpu.indices import CELLS_PER_SUM, Meter, one_neighbor
from schelling_gpu.backends.cpu.jit import called, inlined
from schelling_gpu.backends.cpu.space import Space, blue_in, green_in
from schelling_gpu.backends.cpu.structs import offset
from schelling_gpu.model.grid import BLUE, GREEN


@inlined
def take_views(space: Space, meter: Meter) -> None:
    """From a meter that has just counted the neighbors in the agents' own window."""
    views, neighbors, ones = space.views, meter.neighbors, meter.ones
    for cell in range(space.cells):
        around = neighbors[cell] - ones[cell]
        views[cell] = (around & 0xFFFF) | (around >> 16) << space.count_bits


@called
def lend_views(space: Space, meter: Meter) -> None:
    """To a meter whose window is the agents' own."""
    views, color, neighbors, ones = space.views, space.color, meter.neighbors, meter.ones
    for cell in range(space.cells):
        ones[cell] = itself = one_neighbor(color[cell])
        neighbors[cell] = itself + blue_in(space, views[cell]) + (green_in(space, views[cell]) << 16)
    meter.has_neighbors = 1


@called
def count_pairs(space: Space) -> tuple[int, int, int]:
    """Ordered pairs of neighbors: blue and blue, blue and green, green and green."""
    blue_blue = blue_green = green_green = 0
    for first in range(0, space.cells, CELLS_PER_SUM):
        color, views = offset(space.color, first), offset(space.views, first)
        blue_of_blue, green_of_blue, green_of_green = int32(0), int32(0), int32(0)
        for cell in range(min(CELLS_PER_SUM, space.cells - first)):
            blue, green = blue_in(space, views[cell]), green_in(space, views[cell])
            blue_of_blue = int32(blue_of_blue + (blue if color[cell] == BLUE else 0))
            green_of_blue = int32(green_of_blue + (green if color[cell] == BLUE else 0))
            green_of_green = int32(green_of_green + (green if color[cell] == GREEN else 0))
        blue_blue += int(blue_of_blue)
        blue_green += int(green_of_blue)
        green_green += int(green_of_green)
    return blue_blue, blue_green, green_green
