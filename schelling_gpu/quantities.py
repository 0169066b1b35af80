"""What is recorded over time, declared once. Datasets, tables, exports, plots and stop conditions follow."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    description: str  # the dataset's long name
    heading: str  # in tables. It names the quantity too.
    symbol: str  # in plots
    title: str
    dtype: str = "f8"


# The engines fill a record in this order.
RECORDED = {
    "moran_color": Quantity("Moran's I of color", "I_C", "$I_C$", "Segregation by color, $I_C$"),
    "moran_tolerance": Quantity("Moran's I of tolerance", "I_T", "$I_T$", "Segregation by tolerance, $I_T$"),
    "c_index": Quantity("C index", "C", "$C$", "Mixed pattern, $C$"),
    "like_share": Quantity("friends over neighbors, of all agents", "like", "like share", "Like share"),
    "moves": Quantity("moves so far", "moves", "moves", "Moves so far", "i8"),
    "dissatisfied": Quantity("dissatisfied agents", "dissatisfied", "dissatisfied", "Dissatisfied agents", "i4"),
}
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
}
QUANTITIES = RECORDED | ON_SNAPSHOTS | {"group_size": Quantity("agents", "group_size", "agents", "Agents", "i4")}
# These have a value for each group. In tables and plots each is a variable, named like group_size_blue.
BY_GROUP = ("group_dissimilarity", "group_isolation", "group_size")
COLUMNS = {name: column for column, name in enumerate(RECORDED)}
INDICES = ("moran_color", "moran_tolerance", "c_index")  # the paper's
QUANTITY_ALIASES = {quantity.heading.lower(): name for name, quantity in QUANTITIES.items()}


def split_group(name: str) -> tuple[str, str]:
    """A variable's quantity, and the group that it is of, if any."""
    quantity = next((quantity for quantity in BY_GROUP if name.startswith(f"{quantity}_")), name)
    return quantity, name[len(quantity) + 1 :]
