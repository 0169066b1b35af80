"""What a pattern can show of each cell or home, and in which colors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, PowerNorm, to_rgb

from schelling_gpu.analysis.datasets.carried import carried_settings, marked_axes, number_in_plan, plan_of
from schelling_gpu.declarations.fields import OUTSIDE, VACANT, group_sizes
from schelling_gpu.declarations.keys import keys_among
from schelling_gpu.declarations.own_variables import (
    CELLS,
    PER_AGENT,
    PER_HOME,
    SET,
    SETTING,
    Own,
    kind_of,
    listed_keys,
    name_of,
)
from schelling_gpu.errors import UserError
from schelling_gpu.measures.homes import Homes
from schelling_gpu.measures.settings import Settings
from schelling_gpu.model.groups import NamedGroups
from schelling_gpu.model.point import Point
from schelling_gpu.model.settings import settings_in, with_settings
from schelling_gpu.plots import style
from schelling_gpu.plots.palettes import SPARE, group_colors, spare_colors
from schelling_gpu.space.network import Network
from schelling_gpu.text import choose, fold

TITLES = {
    "color": "Color",
    "tolerance": "Tolerance threshold",
    "partition": "Partition for $C$",
    "entropy": "Local entropy",
}
HOME_TITLES = {"value": "Value", "price": "Price", "closed": "Closed"}
OUTSIDE_COLOR = "#8c8577"
USUAL_SHADE = 0.3  # a group's share of the whole city lies at least so far up its scale


def kinds_of_homes(point: Point) -> dict[str, int]:
    """Those that it has, each with the group that it is for."""
    groups = {fold(name): group for group, name in enumerate(point.names)}
    sources, kinds = point.by_group("home_value"), {}
    if any(not isinstance(source, Fraction) for source in sources):
        kinds = {"value": 0} if len(set(sources)) == 1 else {f"value_{name}": group for name, group in groups.items()}
    if point.housing.incomes:
        kinds["price"] = 0
    if point.housing.may_close:
        kinds |= {f"closed_{name}": group for name, group in groups.items()}
    return kinds


def point_with_maps(snapshot: xr.Dataset) -> Point | None:
    """As it was at that step. None where homes are all alike."""
    own = own_variables(snapshot, SETTING, PER_HOME)
    settings = settings_in(own)
    has_maps = settings or keys_among(marked_axes(snapshot.coords.variables), "home_value", "income")
    if "spec" not in snapshot.attrs or not has_maps:
        return None
    step = np.fmin(snapshot["snapshot_step"], snapshot.get("stop_step", np.nan))
    point = plan_of(snapshot).points[number_in_plan(snapshot)].at(int(step))
    return with_settings(point, settings)


def own_variables(snapshot: xr.Dataset, *kinds: str) -> Own:
    keys = listed_keys(snapshot.attrs, *kinds)
    if lacking := [name_of(key) for key in keys if name_of(key) not in snapshot and name_of(key).startswith(SET)]:
        raise UserError(f"these data lack {lacking[0]}, which an update has set", "Keep it in them.")
    return {key: snapshot[name_of(key)].values for key in keys if name_of(key) in snapshot}


class Layers:
    """Of one snapshot. Its *kinds* are those in TITLES, and for each group ones like share_blue and closed_blue.

    An update's arrays are kinds too.
    """

    def __init__(
        self,
        color: np.ndarray,
        thresholds: Callable[[], np.ndarray],
        settings: Settings,
        point: Point | None = None,
        palette: Any = None,
        own: Own | None = None,
    ) -> None:
        """`thresholds` gives each agent's, and is called only if they are wanted. `point` tells how homes differ."""
        arrays = {name_of(key): values for key, values in (own or {}).items() if kind_of(key).shape == CELLS}
        self.own = {name: values.reshape(color.shape) for name, values in arrays.items() if not name.startswith(SET)}
        self.color = color.astype(np.int8)
        self.homes = Homes(point, self.color) if point else None
        self.of_homes = kinds_of_homes(point) if point else {}
        if settings.survey.names != list(settings.names):
            self.color, merged = settings.survey.merged_colors(self.color), tuple(settings.survey.names)
            survey = replace(settings.survey, counted_as=merged, observed=None)
            settings = replace(settings, groups=NamedGroups(merged, ()), survey=survey)
        self.sizes = group_sizes(self.color, len(settings.names))  # which set the scales of the shares
        self.thresholds, self.settings = thresholds, settings
        self.group_colors = group_colors(settings.names, palette)
        self.city = settings.space if isinstance(settings.space, Network) else None  # which is drawn as a map
        self.shares = {f"share_{fold(name)}": group for group, name in enumerate(settings.names)}

    @classmethod
    def of(cls, snapshot: xr.Dataset, merge: Any = None, palette: Any = None) -> "Layers":
        color = snapshot["color"].values

        def thresholds() -> np.ndarray:
            classes = np.where(color > VACANT, snapshot["tolerance_class"].values, 0).astype(int)
            return np.where(color > VACANT, snapshot["thresholds"].values[classes], np.nan)

        settings = Settings.over(color.shape, carried_settings(snapshot), {"merge": merge})
        return cls(
            color,
            thresholds,
            settings,
            point_with_maps(snapshot),
            palette,
            own_variables(snapshot, PER_AGENT, PER_HOME),
        )

    @property
    def usual_kinds(self) -> list[str]:
        has_partition = self.settings.space.has_c_index(len(self.shares))
        return ["color", "tolerance", "partition" if has_partition else "entropy"]

    def kinds(self, wanted: str | Sequence[str]) -> list[str]:
        """`shares`, `value` and `closed` stand for that of each group."""
        by_stem = {"shares": list(self.shares)}
        by_stem |= {stem: [kind for kind in self.of_homes if kind.startswith(stem)] for stem in HOME_TITLES}
        known, kinds = [*TITLES, *self.shares, *self.of_homes, *by_stem, *self.own], []
        for kind in [wanted] if isinstance(wanted, str) else wanted:
            if kind in self.own:
                kinds.append(kind)
                continue
            name = choose(kind, dict.fromkeys(known), "kind of pattern", {"share": "shares"})
            if by_stem.get(name) == []:
                raise UserError(
                    f"the kind {name} has nothing to show here", "It needs --value, or --income with prices."
                )
            kinds += by_stem.get(name, [name])
        return kinds

    @property
    def has_outlines(self) -> bool:
        """Whether shares and entropy can be drawn by area."""
        return self.city is not None and self.city.corners is not None

    def title(self, kind: str) -> str:
        if kind in self.own:
            return kind
        if kind == "entropy" and self.has_outlines:
            return "Entropy"
        if self.homes and kind in self.of_homes:
            stem, _, for_one = kind.partition("_")
            name = style.plain(self.homes.point.names[self.of_homes[kind]])
            return f"{HOME_TITLES[stem]} to {name}" if for_one else HOME_TITLES[stem]
        return TITLES.get(kind) or f"Share of {style.plain(self.settings.names[self.shares[kind]])}"

    def legend(self, kind: str) -> dict[str, str]:
        """The color of each value by its name, from 0 on. Empty for a kind with a scale."""
        if kind in self.own:
            return {}
        by_group = dict(zip(self.settings.names, self.group_colors, strict=True))
        if kind == "partition":
            pure = {f"pure {name}": color for name, color in by_group.items()}
            return {
                "boundary": style.GRAY,
                **pure,
                "integrated": spare_colors([*self.group_colors, *style.GROUP_COLORS[:2]])[0],
            }
        if kind.startswith("closed_"):
            return {"open": style.GRAY, "too dear": SPARE, "barred": "#111111"}
        return {"vacant": style.WHITE, **by_group} if kind == "color" else {}

    def values(self, kind: str) -> np.ndarray:
        """By cell. NaN where there is nothing to show, and outside."""
        if kind in self.own:
            values = self.own[kind]
        elif kind == "color":
            values = self.color
        elif kind == "tolerance":
            values = self.thresholds()
        elif self.homes and kind == "price":
            values = self.homes.price
        elif self.homes and kind in self.of_homes:
            values = (self.homes.access if kind.startswith("closed") else self.homes.value)(self.of_homes[kind])
        else:
            from schelling_gpu.measures.patterns import local_shares, regions  # loads numba

            if kind == "partition":
                values = regions(self.color, self.settings)
            else:
                values = self.of_shares(kind, local_shares(self.color, self.settings))
        return np.where(self.color == OUTSIDE, np.nan, values)

    def of_shares(self, kind: str, shares: np.ndarray) -> np.ndarray:
        """The entropy, or one group's share."""
        from schelling_gpu.measures.patterns import entropy_of

        return entropy_of(shares) if kind == "entropy" else shares[..., self.shares[kind]]

    def by_area(self, kind: str) -> np.ndarray:
        from schelling_gpu.measures.patterns import shares_of

        return self.of_shares(kind, shares_of(self.settings.survey.counts(self.color[None])[0]))

    def lowest(self, kind: str) -> float:
        return float(np.min(values := self.own[kind], where=np.isfinite(values), initial=0)) if kind in self.own else 0

    def highest(self, kind: str) -> float:
        """The end of its scale."""
        if kind in self.own:
            return float(np.max(values := self.own[kind], where=np.isfinite(values), initial=0)) or 1
        if self.homes and kind == "price":
            return float(max(self.homes.price.max(), *self.homes.point.housing.incomes)) or 1
        return float(np.log2(len(self.shares))) if kind == "entropy" else 1

    def stretch(self, kind: str) -> Normalize | None:
        """For the areas of a small group, which would otherwise all look empty."""
        share = self.sizes[self.shares[kind]] / max(1, self.sizes.sum()) if kind in self.shares else 1
        if not self.has_outlines or not 0 < share < USUAL_SHADE / 2:
            return None
        return PowerNorm(np.log(USUAL_SHADE) / np.log(share), 0, 1)

    def coloring(self, kind: str, values: np.ndarray, keywords: Mapping[str, Any]) -> ScalarMappable:
        """What turns the values into colors, both in the picture and in its legend."""
        usual: Any = style.THRESHOLD_COLORS if kind == "tolerance" else style.INDEX_COLORS
        if legend := self.legend(kind):
            usual, norm = ListedColormap(list(legend.values())), Normalize(-0.5, len(legend) - 0.5)
        else:
            norm = style.shared_scale(
                values, {"norm": self.stretch(kind), **keywords}, (self.lowest(kind), self.highest(kind))
            )
        colors = mpl.colormaps.get_cmap(keywords.get("cmap") or usual)
        return ScalarMappable(norm, colors.with_extremes(bad=style.WHITE))

    def rgb(self, kind: str) -> np.ndarray:
        """Red, green and blue bytes by cell."""
        values = self.values(kind)
        rgb = self.coloring(kind, values, {}).to_rgba(values, bytes=True)[..., :3]
        rgb[self.color == OUTSIDE] = np.round(255 * np.array(to_rgb(OUTSIDE_COLOR)))
        return np.ascontiguousarray(rgb)
