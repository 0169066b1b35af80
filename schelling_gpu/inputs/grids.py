"""Grids from files, arrays and specs. Nothing is ever unpickled or evaluated."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from schelling_gpu import limits
from schelling_gpu.declarations.fields import MISSING, VACANT, group_sizes
from schelling_gpu.declarations.options import THRESHOLD
from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.codes import MOST_VALUES, Codes, colors_of, key_of, kinds_of, threshold_of
from schelling_gpu.inputs.masks import outside_of
from schelling_gpu.inputs.options import parse_values, within_bounds
from schelling_gpu.model.grid import Grid, mask_of
from schelling_gpu.model.groups import names_of
from schelling_gpu.numbers import parse_number, spell
from schelling_gpu.placement import Placement, laid_over
from schelling_gpu.readers.agent_tables import is_header
from schelling_gpu.readers.archives import unpacked
from schelling_gpu.readers.cells import Cells, Reading, cells_of_array
from schelling_gpu.readers.formats import cells_of_file
from schelling_gpu.readers.labeled_arrays import cells_of_labeled_array
from schelling_gpu.readers.rasters import MASK_AND_METADATA, WORLD_AND_SYSTEM
from schelling_gpu.readers.text import exists, is_number, is_path, read_bytes
from schelling_gpu.space.lattice import shape_of
from schelling_gpu.text import storable

SIDE_CAR_ENDINGS = (*MASK_AND_METADATA, *WORLD_AND_SYSTEM)


@dataclass(frozen=True)
class GridReader:
    folder: Path = Path()
    codes: Codes = field(default_factory=Codes)
    layout: tuple[str, ...] = ()
    shape: tuple[int, int] | None = None  # if the user gave the size
    has_groups: bool = False  # whether the user gave them
    blanks_are_cells: bool = False

    @classmethod
    def of(cls, table: Mapping[str, Any], folder: Path = Path(), groups: Any = None) -> "GridReader":
        """From the options `codes`, `layout`, `size` and `groups`. The last may come from another layer."""
        layout, sizes = (parse_values(name, table[name]) if name in table else () for name in ("layout", "size"))
        if (groups := table.get("groups", groups)) is not None:
            groups = max(parse_values("groups", groups), key=lambda value: len(names_of(value)))
        shape = shape_of(sizes[0]) if len(sizes) == 1 else None
        return cls(folder, Codes.parse(table.get("codes"), groups), layout, shape, groups is not None)

    def cells(self, source: Any, is_value: Callable[[str], bool], marks_vacancy: Callable[[str], bool]) -> Cells:
        reading = Reading(is_value, marks_vacancy, self.layout, self.shape, bool(self.codes.own), self.blanks_are_cells)
        if is_path(source):
            content, side_cars = content_and_side_cars(self.folder / Path(source).expanduser())
            return cells_of_file(content, replace(reading, side_cars=side_cars))
        if hasattr(source, "dims") and hasattr(source, "sortby"):
            return cells_of_labeled_array(source)
        if is_a_table_of_cells(source):
            return cells_of_file(source.to_csv(index=False).encode(), reading)
        return cells_of_array(source)

    def grid(self, source: Any, thresholds: Any = None) -> Grid:
        """It has two groups, unless the user says otherwise, or it is an array that plainly holds more."""
        try:
            return self.grid_as_stated(source, thresholds)
        except UserError:
            # In a file, further values are as often those of another coding.
            if is_path(source) or self.has_groups or self.codes.own or not (count := plain_group_count(source)):
                raise
        return replace(self, codes=Codes(groups=count)).grid_as_stated(source, thresholds)

    def grid_as_stated(self, source: Any, thresholds: Any = None) -> Grid:
        codes = self.codes.for_a_start()

        def kind_of(text: str) -> int | None:
            return codes.kind_of((text,))

        with about(source if is_path(source) else None):
            cells = self.cells(
                source, lambda text: kind_of(text) is not None, lambda text: text != "" and kind_of(text) == VACANT
            )
            padded_shape, cells = cells.index.shape, cells if codes.own else without_padding(cells)
            color = colors_of(cells, codes, is_path(source))
        grid = Grid(color, np.zeros(color.shape, np.uint8), source=name_of(source), groups=codes.groups)
        grid = replace(grid, placement=cells.placement)
        return grid if thresholds is None else self.with_thresholds(grid, thresholds, padded_shape)

    def with_thresholds(self, grid: Grid, source: Any, padded_shape: tuple[int, ...] = ()) -> Grid:
        def is_value(text: str) -> bool:
            return (key := key_of(text)) == "" or (isinstance(key, Fraction) and abs(key) <= 1)

        height, width = grid.color.shape
        with about(source if is_path(source) else "thresholds"):
            cells = replace(self, shape=(height, width)).cells(source, is_value, lambda text: False)
            if 1 in (height, width) and cells.index.shape == (width, height):  # a city's may be a row or a column
                cells = replace(cells, index=cells.index.T)
            if cells.index.shape not in (grid.color.shape, padded_shape):
                cause = f"the thresholds have shape {cells.index.shape} and the colors {grid.color.shape}"
                raise UserError(cause, "Match them.")
            cells = replace(cells, index=cells.index[:height, :width])
            if grid.placement and cells.placement:
                cells = replace(
                    cells, index=laid_over(cells.index, cells.placement, grid.placement, "the initial grid")
                )
            if len(used := cells.used()) > MOST_VALUES:
                raise UserError(f"there are {len(used):,} distinct values", f"Round them to at most {limits.CLASSES}.")
            thresholds: list[Fraction | None] = [None] * len(cells.labels)
            for number in used:
                try:
                    thresholds[number] = threshold_of(cells.labels[number])
                except UserError as error:
                    raise error.concerning(cells.first_place(number)) from None
            made = make_grid(grid.color, cells.index, thresholds)
            return replace(grid, tolerance_class=made.tolerance_class, thresholds=made.thresholds)

    def mask(self, source: Any) -> Grid:
        def is_value(text: str) -> bool:
            return is_number(text) or text.lower() in ("true", "false") or self.codes.kind_of((text,)) is not None

        with about(source if is_path(source) else None):
            cells = self.cells(source, is_value, lambda text: key_of(text) == 0)
            outside = outside_of(cells, self.codes)
        return replace(mask_of(outside), source=name_of(source), placement=cells.placement)


def name_of(source: Any) -> str:
    return Path(source).name if is_path(source) else ""


def is_a_table_of_cells(source: Any) -> bool:
    """Whether it is a DataFrame with an x and a y."""
    return hasattr(source, "columns") and is_header([str(name) for name in source.columns])


def content_and_side_cars(path: Path) -> tuple[bytes, dict[str, bytes]]:
    """Return those of the file, or of the one that it holds. Other archives are left to the readers of formats."""
    with unpacked(path) as files:
        main = [file for name, file in files.items() if not name.lower().endswith(SIDE_CAR_ENDINGS)]
        if len(main) != 1 or path.suffix.lower() == ".npz":
            return read_bytes(path), {}
        if main != [path]:
            beside = {
                ending: file
                for name, file in files.items()
                for ending in SIDE_CAR_ENDINGS
                if name.lower().endswith(ending)
            }
        else:
            beside = {ending: Path(f"{path}{ending}") for ending in MASK_AND_METADATA}
            beside |= {ending: path.with_name(path.stem + ending) for ending in WORLD_AND_SYSTEM}
        content = read_bytes(main[0])
        return content, {ending: read_bytes(file) for ending, file in beside.items() if exists(Path(), file)}


def plain_group_count(array: Any) -> int | None:
    """If it holds over two groups that are numbered from 1 on, and none of them is a stray cell."""
    with suppress(UserError):
        sizes = group_sizes(GridReader(codes=Codes(groups=limits.GROUPS)).grid_as_stated(array).color, 2)
        if len(sizes) > 2 and sizes.min() > 1:
            return len(sizes)
    return None


def without_padding(cells: Cells) -> Cells:
    """A snapshot of a smaller grid has it in all rows below and all columns to the right."""
    is_a_cell = [not label or isinstance(label[0], str) or label[0] != MISSING for label in cells.labels]
    own = np.array(is_a_cell)[cells.index]
    height, width = own[:, 0].sum(), own[0].sum()
    fits = height and own[:height, :width].all() and own.sum() == height * width
    return replace(cells, index=cells.index[:height, :width]) if fits else cells


def check_shape(grid: Grid) -> None:
    if min(grid.color.shape) < 3:
        rows, columns = grid.color.shape
        raise UserError(
            f"the grid has {rows} rows and {columns} columns", "Use at least 3 of each, with 0 for vacancies."
        )


def head_counts(grid: Grid) -> list[tuple[str, int]]:
    """What was read, by name."""
    rows, columns = grid.color.shape
    kinds = [(name, int((grid.color == kind).sum())) for name, kind in kinds_of(grid.groups).items()]
    return [("rows", rows), ("columns", columns), *kinds]


def make_grid(color: np.ndarray, classes: np.ndarray, thresholds: list[Fraction | None]) -> Grid:
    """A Grid from any numbering of the classes. What stands at vacancies does not matter."""
    occupied = color > VACANT
    held = {index: thresholds[index] for index in np.unique(classes[occupied]).tolist()}
    rising = sorted({threshold for threshold in held.values() if threshold is not None})
    if len(rising) > limits.CLASSES:
        raise UserError(f"there are {len(rising):,} distinct thresholds", f"Round them to at most {limits.CLASSES}.")
    renumbered = np.zeros(len(thresholds) or 1, np.uint8)
    for index, threshold in held.items():
        row, column = np.argwhere(occupied & (classes == index))[0] + 1
        with about(f"row {row}, column {column}"):
            if threshold is None:
                raise UserError("the agent there has no threshold", "Give every agent one.")
            renumbered[index] = rising.index(within_bounds(THRESHOLD, threshold))
    return Grid(color, renumbered[np.where(occupied, classes, 0)] * occupied.astype(np.uint8), tuple(rising))


def grid_as_table(grid: Grid) -> dict[str, Any]:
    """The form in which a spec holds a grid. An outside cell comes out as a full stop."""
    table: dict[str, Any] = {"source": storable(grid.source)} if grid.source else {}
    table["color"] = [(row + ord("0")).astype(np.uint8).tobytes().decode() for row in grid.color]
    if grid.placement:
        table["placement"] = grid.placement._asdict()
    if grid.thresholds:
        table["thresholds"] = [spell(threshold, in_24ths=True) for threshold in grid.thresholds]
        table["tolerance_class"] = [row.astype(np.uint8).tobytes().hex() for row in grid.tolerance_class]
    return table


def grid_from_table(table: Mapping[str, Any]) -> Grid:
    try:
        rows = cells_of_array([np.frombuffer(row.encode(), np.int8) - ord("0") for row in table["color"]])
        color = colors_of(rows, Codes({Fraction(kind): kind for kind in kinds_of(limits.GROUPS).values()}), False)
        grid = Grid(color, np.zeros(color.shape, np.uint8))
        if "thresholds" in table:
            classes = np.frombuffer(bytes.fromhex("".join(table["tolerance_class"])), np.uint8)
            thresholds: list[Fraction | None] = [parse_number(threshold) for threshold in table["thresholds"]]
            grid = make_grid(grid.color, classes.reshape(grid.color.shape), thresholds)
        placement = Placement(**table["placement"]) if "placement" in table else None
        return replace(grid, source=str(table.get("source", "")), groups=max(2, int(color.max())), placement=placement)
    except (ValueError, LookupError, TypeError, AttributeError):
        raise UserError("the grid written in the spec is damaged", "Give the path of a grid file instead.") from None
