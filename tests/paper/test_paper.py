import re
from pathlib import Path

import numpy as np
import pytest

import schelling_gpu
from schelling_gpu import UserError
from schelling_gpu.paper import statistics
from schelling_gpu.paper.causes import KNOWN, cause_of
from schelling_gpu.paper.claims import CLAIMS
from schelling_gpu.paper.experiments import EXPERIMENTS
from schelling_gpu.paper.figures import PICTURES
from schelling_gpu.paper.report import judge
from schelling_gpu.paper.sample import Sample
from schelling_gpu.plan.plan import stored_plan
from tests.helpers import ROOT, assert_same_data, cli, plan_of, sweep


def report_rows(text):
    return [line.strip("| ").split(" | ") for line in text.splitlines() if re.match(r"\| \d", line)]


@pytest.mark.statistical
def test_figure_8_at_f2_20():
    final = schelling_gpu.load(sweep(f1="3/24", f2="20/24", replicas=8, seed=1)).isel(step=-1).mean()
    assert final["moran_color"] == pytest.approx(0.47, abs=0.02)
    assert final["moran_tolerance"] == pytest.approx(0.70, abs=0.04)
    assert final["c_index"] == pytest.approx(0.14, abs=0.02)


@pytest.mark.statistical
def test_a_seeded_subset_of_the_claims_agrees():
    cli("reproduce", "5", "6", "m0", "--replicas", 4, "--backend", "cpu", "-o", "paper")
    verdicts = {claim: verdict for _, claim, *_, verdict in report_rows(Path("paper/report.md").read_text())}
    for claim in (
        "I_C of a fully segregated pattern",
        "Moves from a segregated start, at any F",
        "Steps to I_C = 0.8 at F = 5/24",
        "Peak of C on the way, F = 5/24",
        "Highest C at the end",
    ):
        assert verdicts[claim] == "agrees", claim


def test_every_figure_and_claim_comes_out_of_a_tiny_run(monkeypatch):
    monkeypatch.setattr("schelling_gpu.paper.reproduce.PICTURE_DPI", 30)
    monkeypatch.setattr("schelling_gpu.paper.reproduce.ESTIMATE_SECONDS", 0)
    monkeypatch.setattr("schelling_gpu.paper.sample.RESAMPLES", 2)
    printed = cli("reproduce", "--quick", "--replicas", 1, "--steps", 3, "--backend", "cpu", "-o", "out/paper")
    assert printed.index("Estimated time") < printed.index("Wrote") and "1 of 30 replicas, 3 of 50,000 steps" in printed
    assert {path.stem for path in Path("out/paper").glob("*.png")} == set(PICTURES)
    assert {f"figure{number}" for number in (1, *range(3, 17), 18)} <= set(PICTURES)
    assert len(report_rows(Path("out/paper/report.md").read_text())) == len(CLAIMS)

    Path("mine.toml").write_text(cli("reproduce", "Figure 18", "--print-spec"))
    assert_same_data(sweep("mine.h5", "mine.toml", replicas=1, steps=3), "out/paper/figure18.h5")


def test_the_specs_have_the_papers_size():
    sizes = {name: (plan.replicas, plan.steps) for name, one in EXPERIMENTS.items() if (plan := stored_plan(one.spec))}
    assert sizes == dict.fromkeys(EXPERIMENTS, (30, 50_000)) | {"figure5": (10, 50_000), "figure12": (30, 1000)}
    assert stored_plan(EXPERIMENTS["figure11"].spec).total == 9750


def test_figure_2_is_not_a_simulation():
    with pytest.raises(UserError, match="census data"):
        cli("reproduce", "2", "-o", "paper")


def made_up_sample(**means):
    values = {name: np.array(column)[:, None, None] + [[-0.01], [0.01]] for name, column in means.items()}
    return Sample(plan_of(f1=0, f2="0:1:4/24", replicas=2), values, np.arange(2))


def test_statistics_on_a_made_up_curve():
    sample = made_up_sample(
        moran_color=[0, 0.1, 0, 0.7, 0.5, 0.51, 0.49], moran_tolerance=[0.1, 0, 0, 0, 0.3, 0.6, 0.6]
    )
    assert statistics.onset("moran_color", 0.05)(sample) == 4
    assert (
        statistics.lasting_onset("moran_color", 0.05)(sample)
        == statistics.extreme_at("moran_color", "f2")(sample)
        == 12
    )
    assert statistics.stabilizes("moran_color")(sample) == 16
    assert statistics.tolerance_overtakes_color()(sample) == 20
    assert statistics.overshoot()(sample) == pytest.approx(0.21)
    assert np.isnan(statistics.onset("moran_color", 0.8)(sample))
    assert sample.standard_error(statistics.mean("moran_color", f2="1")) == pytest.approx(0.01 / 2**0.5, rel=0.15)


def test_a_claim_can_differ():
    flat = made_up_sample(moran_color=[0] * 7, moran_tolerance=[0] * 7, c_index=[0] * 7)
    assert [finding.agrees for finding in judge({"figure10": flat})] == [True, False, False]


def test_the_published_table_has_todays_claims_and_ranges():
    rows = report_rows((ROOT / "docs" / "claims.md").read_text(encoding="utf-8"))
    assert [row[:3] for row in rows] == [[claim.section, claim.text, claim.expected.paper] for claim in CLAIMS]
    causes = [row[6] for row in rows if row[5] != "agrees"]
    assert causes == [cause_of(claim) for claim, row in zip(CLAIMS, rows, strict=True) if row[5] != "agrees"]
    assert all(causes.count(cause) == len(claims) for cause, claims in KNOWN.items())
