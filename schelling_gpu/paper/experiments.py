"""Which spec gives which of the paper's results."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

from schelling_gpu.errors import UserError
from schelling_gpu.text import fold, shown


@dataclass(frozen=True)
class Experiment:
    name: str  # of its spec, its result file and its picture
    quick_replicas: int
    quick_steps: int | None = None

    @property
    def spec(self) -> str:
        return (files(__package__) / "specs" / f"{self.name}.toml").read_text(encoding="utf-8")


EXPERIMENTS = {
    experiment.name: experiment
    for experiment in (
        Experiment("figure1", 10),
        Experiment("figure4", 1, 20_000),
        Experiment("figure5", 5),
        Experiment("figure6", 10),
        *(Experiment(f"figure{number}", 5) for number in (7, 8, 9, 10)),
        Experiment("figure11", 3),
        Experiment("figure12", 10),
        Experiment("figure13", 3),
        Experiment("figure14", 3),
        Experiment("figure15", 2, 2_000),
        Experiment("figure16", 2),
        Experiment("figure18", 10),
        Experiment("m0", 10),
        Experiment("stall", 5),
        Experiment("start", 10),
    )
}
SHARED_SPECS = {"figure3": "figure1"}
NOT_SIMULATED = {"figure2": "it shows census data", "figure17": "the paper has none"}


def find_experiments(words: Sequence[str]) -> list[Experiment]:
    """All of them by default."""
    found = []
    for word in (part for text in words for part in text.split(",")):
        short = fold(word).removeprefix("figure").removeprefix("fig").strip("_.")
        name = SHARED_SPECS.get(f"figure{short}", f"figure{short}" if short.isdigit() else short)
        if name not in EXPERIMENTS:
            cause = NOT_SIMULATED.get(name, "there is no such figure")
            raise UserError(f"cannot reproduce {shown(word)}: {cause}", "Use 1, 3 to 16, 18, m0, stall or start.")
        found.append(EXPERIMENTS[name])
    return list(dict.fromkeys(found or EXPERIMENTS.values()))


def only_spec(words: Sequence[str]) -> str:
    found = find_experiments(words)
    if len(found) > 1:
        raise UserError("--print-spec prints one spec", "Name one figure, like `reproduce 8 --print-spec`.")
    return found[0].spec
