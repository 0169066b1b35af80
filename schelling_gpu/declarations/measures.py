"""Every measure, declared once. Datasets, tables, exports, plots and stop conditions follow.

The engines count only integer SUMS, whose order of adding does not matter. A recorded measure is a formula of those and
of the population's CENSUS (model/rules.py). Both engines compile the formulas below, so all get the same bits.
A formula may use + − × /, np.minimum and a loop over the groups. It is NaN where it divides 0 by 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

from schelling_gpu import limits

# The sums are counted in these passes. The CPU leaves out those that a stop condition does not need.
DISSATISFACTION, FRIENDS, COLOR_PAIRS, TOLERANCE_PAIRS, REGIONS = (1 << bit for bit in range(5))
ALL_PASSES = 2 * REGIONS - 1
SUMS = np.dtype(
    [
        ("dissatisfied", "u8"),
        ("friends", "u8"),  # of all agents, in their own window, as is the next
        ("neighbors", "u8"),
        ("moves", "u8"),
        # Over the ordered pairs (i, j) of neighbors in the metric window: of 1, of x_i × x_j and of x_i + x_j.
        ("pairs", "u8"),
        ("products", "u8"),  # here x is the score of an agent's threshold
        ("ends", "u8"),
        ("group_products", "u8", limits.GROUPS),  # here x is 1 for an agent of the group, and else 0
        ("group_ends", "u8", limits.GROUPS),
        ("group_agents", "u8", limits.GROUPS),
        ("pure_blue", "u8"),  # the cells in each region of the partition behind C
        ("pure_green", "u8"),
        ("integrated", "u8"),
    ],
    align=True,
)


def covariation(pairs: Any, products: Any, ends: Any, mean: Any) -> Any:
    return products - mean * ends + mean * mean * pairs


def moran_color(sums: Any, census: Any) -> Any:
    total, spread, agents = 0.0, 0.0, census.agents
    for group in range(census.counted_groups):
        size = sums.group_agents[group]
        total = total + covariation(sums.pairs, sums.group_products[group], sums.group_ends[group], size / agents)
        spread = spread + size * (agents - size) / agents
    return agents * total / (sums.pairs * spread)


def moran_tolerance(sums: Any, census: Any) -> Any:
    total = covariation(sums.pairs, sums.products, sums.ends, census.tolerance_mean)
    return census.agents * total / (sums.pairs * census.tolerance_spread)


def c_index(sums: Any, census: Any) -> Any:
    return np.minimum(np.minimum(sums.pure_blue, sums.pure_green), sums.integrated) / census.partitioned_cells


def counted_groups(groups: int) -> int:
    """Of two groups, the second would only double both terms of Moran's I."""
    return 1 if groups == 2 else groups


@dataclass(frozen=True)
class Quantity:
    description: str  # the dataset's long name
    heading: str  # in tables. It names the quantity too.
    symbol: str  # in plots
    title: str
    dtype: str = "f8"


@dataclass(frozen=True, kw_only=True)
class Recorded(Quantity):
    formula: Callable[[Any, Any], Any]
    passes: int = 0


# A record holds them in this order.
# fmt: off
RECORDED = {
    "moran_color": Recorded(
        "Moran's I of color", "I_C", "$I_C$", "Segregation by color, $I_C$",
        formula=moran_color, passes=COLOR_PAIRS),
    "moran_tolerance": Recorded(
        "Moran's I of tolerance", "I_T", "$I_T$", "Segregation by tolerance, $I_T$",
        formula=moran_tolerance, passes=TOLERANCE_PAIRS),
    "c_index": Recorded(
        "C index", "C", "$C$", "Mixed pattern, $C$",
        formula=c_index, passes=REGIONS),
    "like_share": Recorded(
        "friends over neighbors, of all agents", "like share", "like share", "Like share",
        formula=lambda sums, census: sums.friends / sums.neighbors, passes=FRIENDS),
    "moves": Recorded(
        "moves so far", "moves", "moves", "Moves so far", "i8",
        formula=lambda sums, census: sums.moves),
    "dissatisfied": Recorded(
        "dissatisfied agents", "dissatisfied", "dissatisfied", "Dissatisfied agents", "i4",
        formula=lambda sums, census: sums.dissatisfied, passes=DISSATISFACTION),
}
# fmt: on
# These are worked out from snapshots, when asked for.
ON_SNAPSHOTS = {
    "clusters": Quantity("clusters of one color", "clusters", "clusters", "Clusters"),
    "largest_cluster": Quantity("share of the agents in it", "largest", "largest cluster", "Largest cluster"),
    "cluster_index": Quantity("groups × Σ size² / agents²", "s", "cluster index", "Cluster index"),
    "dissimilarity": Quantity("over tracts; Duncan's for two groups", "D", "dissimilarity", "Dissimilarity"),
    "isolation": Quantity("of the first group, over tracts", "isolation", "isolation", "Isolation"),
    "theil": Quantity("the information theory index over tracts", "H", "$H$", "Theil's index, $H$"),
    "group_dissimilarity": Quantity("against all others", "group_dissimilarity", "dissimilarity", "Dissimilarity"),
    "group_isolation": Quantity("over tracts", "group_isolation", "isolation", "Isolation"),
    "spatial_theil": Quantity(
        "Theil's index of each area's surroundings", "spatial_theil", "$H$", "Theil's index, $H$,"
    ),
    "mixed_share": Quantity(
        "of people, in areas where no group dominates", "mixed_share", "mixed", "Share in mixed areas"
    ),
    "segregated_share": Quantity(
        "of people, in areas that one group nearly fills", "segregated_share", "segregated", "Share in segregated areas"
    ),
    "misplaced": Quantity("share of people, against the observed areas", "misplaced", "misplaced", "Share misplaced"),
    "pair_dissimilarity": Quantity(
        "Duncan's, of two groups alone", "pair_dissimilarity", "dissimilarity", "Dissimilarity"
    ),
    "exposure": Quantity("the other group's share of this one's mean area", "exposure", "exposure", "Exposure"),
}
OF_PAIRS = ("pair_dissimilarity", "exposure")  # They are worked out only when they are named.
# Users' parameters and functions had these names first, and may keep them.
LATER_MEASURES = ("spatial_theil", "mixed_share", "segregated_share", "misplaced", *OF_PAIRS)
OF_CLUSTERS = ("clusters", "largest_cluster", "cluster_index")
OVER_AREAS = tuple(name for name in ON_SNAPSHOTS if name not in OF_CLUSTERS)
QUANTITIES = {**RECORDED, **ON_SNAPSHOTS, "group_size": Quantity("agents", "group_size", "agents", "Agents", "i4")}
# These have parts, along further dimensions. In tables and plots each part is a variable, like spatial_theil_2000.
ALONG = {"group_dissimilarity": "group", "group_isolation": "group", "group_size": "group", "spatial_theil": "scale"}
ALONG |= dict.fromkeys(OF_PAIRS, "pair")
DIMENSIONS_OF_PARTS = {"group": ("group",), "scale": ("scale",), "pair": ("group", "other_group")}
COLUMNS = {name: column for column, name in enumerate(RECORDED)}
INDICES = ("moran_color", "moran_tolerance", "c_index")  # the paper's
OF_A_PATTERN = tuple(name for name, one in RECORDED.items() if one.dtype == "f8")  # the counts need its run too
QUANTITY_ALIASES = {quantity.heading.lower(): name for name, quantity in QUANTITIES.items()} | {"like": "like_share"}


def split_part(name: str) -> tuple[str, str]:
    """A variable's quantity, and the group or the scale that it is of, if any."""
    quantity = next((quantity for quantity in ALONG if name.startswith(f"{quantity}_")), name)
    return quantity, name[len(quantity) + 1 :]


def further_dimensions(quantity: str) -> tuple[str, ...]:
    return DIMENSIONS_OF_PARTS[ALONG[quantity]] if quantity in ALONG else ()


def places_of_parts(quantity: str, labels: Sequence[Any]) -> dict[Any, tuple[int, ...]]:
    """Return where each part lies along those dimensions, which have these labels. A pair is like white_black."""
    if ALONG[quantity] != "pair":
        return {label: (place,) for place, label in enumerate(labels)}
    return {f"{labels[one]}_{labels[other]}": (one, other) for one, other in permutations(range(len(labels)), 2)}


def part_name(quantity: str, part: str | float) -> str:
    return f"{quantity}_{part if isinstance(part, str) else format(part, '.12g')}"
