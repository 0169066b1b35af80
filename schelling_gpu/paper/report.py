"""Judge the claims, and write the report."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from schelling_gpu.paper.causes import CAUSES, cause_of
from schelling_gpu.paper.claims import CLAIMS, Claim
from schelling_gpu.paper.experiments import EXPERIMENTS
from schelling_gpu.paper.sample import Sample
from schelling_gpu.paper.statistics import NONZERO, SEGREGATED, SETTLED
from schelling_gpu.plan.plan import Plan, stored_plan

HEADINGS = ("Section", "Claim", "Paper", "Accepted", "Ours", "Verdict", "Cause")
ROUNDING = 1e-9  # of floats, not a tolerance


@dataclass(frozen=True)
class Finding:
    claim: Claim
    value: float  # NaN if the event never happens
    error: float

    @property
    def agrees(self) -> bool:
        return self.claim.expected.low - ROUNDING <= self.value <= self.claim.expected.high + ROUNDING

    @property
    def spelled_value(self) -> str:
        if math.isnan(self.value):
            return "never"
        expected = self.claim.expected
        if expected.unit or abs(self.value) >= 2:
            digits = 1
        else:
            digits = 4 if 0 < expected.high < 0.02 else 3
        text = f"{self.value:z,.{digits}f}" + ("" if math.isnan(self.error) else f" ± {self.error:,.{digits}f}")
        return f"({text}){expected.unit}" if expected.unit else text

    @property
    def accepted_range(self) -> str:
        expected = self.claim.expected
        low, high = (f"{bound:,.6g}{expected.unit}" for bound in (expected.low, expected.high))
        if expected.high == math.inf:
            return f"≥ {low}"
        if expected.low == -math.inf:
            return f"≤ {high}"
        return low if low == high else f"{low} to {high}"

    def row(self) -> list[str]:
        claim = self.claim
        verdict, cause = ("agrees", "") if self.agrees else ("**differs**", cause_of(claim))
        return [
            claim.section,
            claim.text,
            claim.expected.paper,
            self.accepted_range,
            self.spelled_value,
            verdict,
            cause,
        ]


def judge(samples: Mapping[str, Sample]) -> list[Finding]:
    with np.errstate(invalid="ignore", divide="ignore"):
        return [
            Finding(claim, claim.statistic(sample), sample.standard_error(claim.statistic))
            for claim in CLAIMS
            if (sample := samples.get(claim.experiment))
        ]


def reductions(name: str, plan: Plan) -> str:
    """How a plan falls short of the shipped spec."""
    full = stored_plan(EXPERIMENTS[name].spec)
    pairs = {"replicas": (plan.replicas, full.replicas), "steps": (plan.steps, full.steps)}
    return ", ".join(f"{own:,} of {whole:,} {what}" for what, (own, whole) in pairs.items() if own < whole)


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]])


def tally(findings: Sequence[Finding]) -> str:
    causes = [cause_of(finding.claim) for finding in findings if not finding.agrees]
    by_cause = ", ".join(f"{cause} {causes.count(cause)}" for cause in CAUSES if cause in causes)
    counts = f"Of {len(findings)} claims, {len(findings) - len(causes)} agree and {len(causes)} differ."
    return counts + f" Causes: {by_cause}." * bool(causes)


def report(samples: Mapping[str, Sample], findings: Sequence[Finding]) -> str:
    sizes = [
        [name, f"{len(plan.points):,}", f"{plan.replicas:,}", f"{plan.steps:,}", reductions(name, plan) or "no"]
        for name, sample in samples.items()
        if (plan := sample.plan)
    ]
    left_out = [name for name in EXPERIMENTS if name not in samples]
    parts = [
        "# The paper's claims",
        f"`schelling-gpu reproduce` wrote this. {tally(findings)}"
        + (f" Not run: {', '.join(left_out)}." if left_out else ""),
        "Ours is a statistic of the means over replicas, ± its standard error from resampling the replicas. "
        "It agrees when it lies in the accepted range, which was set before the run. "
        f"An index leaves zero, and C shows a mixed pattern, above {NONZERO}. A pattern is segregated above "
        f"I_C = {SEGREGATED}. An index has stabilized within {SETTLED} of its final level.",
        markdown_table([HEADINGS, *(f.row() for f in findings)]),
        "## Sizes",
        markdown_table([["Experiment", "Points", "Replicas", "Steps", "Reduced"], *sizes]),
    ]
    return "\n\n".join(parts) + "\n"
