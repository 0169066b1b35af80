"""Why a claim differs, as far as we can tell. docs/reproduction.md gives the evidence."""

from schelling_gpu.paper.claims import Claim

C_INDEX, GUESSED, READING, UNEXPLAINED = "C reconstruction", "guessed parameters", "our reading", "unexplained"

# By section and the start of the claim's text.
KNOWN = {
    C_INDEX: [
        ("7.2.2", "Lowest C at F2 from"),
        ("7.2.2", "Highest C there"),
        ("7.2.5, 8", "Lowest C at F1 = 3/24"),
        ("7.2.6", "Segregated start: mixed from"),
        ("7.3.1", "C peaks"),
        ("7.4", "BB(1, 1): C"),
    ],
    GUESSED: [
        ("6.2", "C of Figure 1c"),
        ("7.4", "BB(2, 5): I_C"),
        ("7.4", "BB(5, 5): I_C"),
        ("7.4", "BB(0.5, 0.5): I_T"),
    ],
    READING: [
        ("7.1.1", "Highest I_C from a random start"),
        ("7.2.1", "I_C leaves zero"),
        ("7.2.2", "I_T leaves zero"),
        ("7.2.2", "Highest I_T there"),
        ("7.2.3", "I_T leaves zero"),
        ("7.2.4", "I_T leaves zero"),
        ("7.2.5, 8", "Lowest C at F1 ≤ 5/24"),
        ("7.2.5, 8", "Highest I_T there"),
        ("7.2.6", "Segregated start: F2 rate after"),
        ("8", "Lowest C over α"),
        ("8", "Lowest C over β"),
    ],
}
CAUSES = (*KNOWN, UNEXPLAINED)


def cause_of(claim: Claim) -> str:
    for cause, claims in KNOWN.items():
        if any(claim.section == section and claim.text.startswith(start) for section, start in claims):
            return cause
    return UNEXPLAINED
