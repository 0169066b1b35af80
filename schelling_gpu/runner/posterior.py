"""A calibration as a design: a row for each distinct draw, over the options that the calibration had."""

import math
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from schelling_gpu.errors import UserError, about
from schelling_gpu.inputs.specs import parse_spec
from schelling_gpu.plan.plan import DESIGN_KEYS, STEP_LISTS
from schelling_gpu.readers.hdf5 import is_hdf5
from schelling_gpu.readers.text import is_path
from schelling_gpu.store.calibrations import column_name, header_of_runs, read_calibration, varied_options
from schelling_gpu.store.header import Header

CHOSEN_BY_THE_CALIBRATION = (*DESIGN_KEYS, "points", "replicas", *STEP_LISTS)


class Posterior(NamedTuple):
    header: Header  # of the calibration's runs
    defaults: dict[str, Any]  # as a spec
    design: dict[str, Any]  # as the keys of a spec that give one

    @classmethod
    def given_in(cls, table: Mapping[str, Any], folder: Path) -> "Posterior | None":
        """Return None unless the table's design is a calibration."""
        found = table.get("design")
        if is_path(found) and is_hdf5(path := folder / Path(found).expanduser()):  # type: ignore[arg-type]
            with about("design"):
                found = read_calibration(path)
        if found is None or "draw" not in getattr(found, "dims", ()):
            return None
        if not (header := header_of_runs(found)):
            raise UserError("design: these draws have lost their city and options", "Give the calibration's file.")
        names = varied_options(found)
        counts = Counter(zip(*(found[name].values.tolist() for name in names), strict=True))
        columns = {
            column_name(name): list(values) for name, values in zip(names, zip(*counts, strict=True), strict=True)
        }
        spec = parse_spec(header.spec)
        defaults = {name: value for name, value in spec.items() if name not in CHOSEN_BY_THE_CALIBRATION}
        defaults["steps"] = int(found.attrs.get("step", spec["steps"]))  # Its runs may have been extended since.
        repeats = math.gcd(*counts.values())  # A calibration with few runs repeats all its draws.
        return cls(header, defaults, {"design": columns, "design_draws": [own // repeats for own in counts.values()]})
