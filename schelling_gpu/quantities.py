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
    "moves": Quantity("moves so far", "moves", "moves", "Moves so far", "i8"),
    "dissatisfied": Quantity("dissatisfied agents", "dissatisfied", "dissatisfied", "Dissatisfied agents", "i4"),
}
COLUMNS = {name: column for column, name in enumerate(RECORDED)}
INDICES = ("moran_color", "moran_tolerance", "c_index")  # the paper's
QUANTITY_ALIASES = {quantity.heading.lower(): name for name, quantity in RECORDED.items()}
