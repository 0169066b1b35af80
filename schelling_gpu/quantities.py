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
    "cluster_index": Quantity("2 × Σ size² / agents²", "s", "cluster index", "Cluster index"),
    "dissimilarity": Quantity("Duncan's index over tracts", "D", "dissimilarity", "Dissimilarity"),
    "isolation": Quantity("of blue, over tracts", "isolation", "isolation", "Isolation"),
}
QUANTITIES = RECORDED | ON_SNAPSHOTS
COLUMNS = {name: column for column, name in enumerate(RECORDED)}
INDICES = ("moran_color", "moran_tolerance", "c_index")  # the paper's
QUANTITY_ALIASES = {quantity.heading.lower(): name for name, quantity in QUANTITIES.items()}
