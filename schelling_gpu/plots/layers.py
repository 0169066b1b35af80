"""What a pattern can show of each cell or home, and in which colors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, PowerNorm, to_rgb

from schelling_gpu.analysis.settings import Settings, carried_settings
from schelling_gpu.declarations.fields import OUTSIDE, VACANT, group_sizes
from schelling_gpu.model.groups import NamedGroups
from schelling_gpu.plots import style
from schelling_gpu.space.network import Network
from schelling_gpu.text import choose, fold

TITLES = {
    "color": "Color",
    "tolerance": "Tolerance threshold",
    "partition": "Partition for $C$",
    "entropy": "Local entropy",
}
OUTSIDE_COLOR = "#8c8577"
USUAL_SHADE = 0.3  # a group's share of the whole city lies at least so far up its scale


class Layers:
    """Of one snapshot. Its *kinds* are those in TITLES, and the local share of each group, like share_blue."""

    def __init__(self, color: np.ndarray, thresholds: Callable[[], np.ndarray], settings: Settings) -> None:
        """`thresholds` gives each agent's, and is called only if they are wanted."""
        self.color = color.astype(np.int8)
        if settings.survey.names != list(settings.names):
            self.color, merged = settings.survey.merged_colors(self.color), tuple(settings.survey.names)
            survey = replace(settings.survey, counted_as=merged, observed=None)
            settings = replace(settings, groups=NamedGroups(merged, ()), survey=survey)
        self.sizes = group_sizes(self.color, len(settings.names))  # which set the scales of the shares
        self.thresholds, self.settings = thresholds, settings
        self.city = settings.space if isinstance(settings.space, Network) else None  # which is drawn as a map
        self.shares = {f"share_{fold(name)}": group for group, name in enumerate(settings.names)}

    @classmethod
    def of(cls, snapshot: xr.Dataset, merge: Any = None) -> "Layers":
        color = snapshot["color"].values

        def thresholds() -> np.ndarray:
            classes = np.where(color > VACANT, snapshot["tolerance_class"].values, 0).astype(int)
            return np.where(color > VACANT, snapshot["thresholds"].values[classes], np.nan)

        return cls(color, thresholds, Settings.over(color.shape, carried_settings(snapshot), {"merge": merge}))

    @property
    def usual_kinds(self) -> list[str]:
        has_partition = self.settings.space.has_c_index(len(self.shares))
        return ["color", "tolerance", "partition" if has_partition else "entropy"]

    def kinds(self, wanted: str | Sequence[str]) -> list[str]:
        """`shares` stands for that of each group."""
        known, aliases = [*TITLES, "shares", *self.shares], {"share": "shares"}
        names = [
            choose(kind, known, "kind of pattern", aliases)
            for kind in ([wanted] if isinstance(wanted, str) else wanted)
        ]
        return [kind for name in names for kind in (self.shares if name == "shares" else [name])]

    @property
    def has_outlines(self) -> bool:
        """Whether shares and entropy can be drawn by area."""
        return self.city is not None and self.city.corners is not None

    def title(self, kind: str) -> str:
        if kind == "entropy" and self.has_outlines:
            return "Entropy"
        return TITLES.get(kind) or f"Share of {style.plain(self.settings.names[self.shares[kind]])}"

    def legend(self, kind: str) -> dict[str, str]:
        """The color of each value by its name, from 0 on. Empty for a kind with a scale."""
        by_group = dict(zip(self.settings.names, style.GROUP_COLORS, strict=False))
        if kind == "partition":
            pure = {f"pure {name}": color for name, color in by_group.items()}
            return {"boundary": style.GRAY, **pure, "integrated": style.ORANGE}
        return {"vacant": style.WHITE, **by_group} if kind == "color" else {}

    def values(self, kind: str) -> np.ndarray:
        """By cell. NaN where there is nothing to show, and outside."""
        if kind == "color":
            values = self.color
        elif kind == "tolerance":
            values = self.thresholds()
        else:
            from schelling_gpu.analysis.measures import local_shares, regions  # loads numba

            if kind == "partition":
                values = regions(self.color, self.settings)
            else:
                values = self.of_shares(kind, local_shares(self.color, self.settings))
        return np.where(self.color == OUTSIDE, np.nan, values)

    def of_shares(self, kind: str, shares: np.ndarray) -> np.ndarray:
        """The entropy, or one group's share."""
        from schelling_gpu.analysis.measures import entropy_of

        return entropy_of(shares) if kind == "entropy" else shares[..., self.shares[kind]]

    def by_area(self, kind: str) -> np.ndarray:
        from schelling_gpu.analysis.measures import shares_of

        return self.of_shares(kind, shares_of(self.settings.survey.counts(self.color[None])[0]))

    def highest(self, kind: str) -> float:
        """The end of its scale."""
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
            norm = style.shared_scale(values, {"norm": self.stretch(kind), **keywords}, (0, self.highest(kind)))
        colors = mpl.colormaps.get_cmap(keywords.get("cmap") or usual)
        return ScalarMappable(norm, colors.with_extremes(bad=style.WHITE))

    def rgb(self, kind: str) -> np.ndarray:
        """Red, green and blue bytes by cell."""
        values = self.values(kind)
        rgb = self.coloring(kind, values, {}).to_rgba(values, bytes=True)[..., :3]
        rgb[self.color == OUTSIDE] = np.round(255 * np.array(to_rgb(OUTSIDE_COLOR)))
        return np.ascontiguousarray(rgb)
