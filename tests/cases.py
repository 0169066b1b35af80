"""Seeded random sweeps that lean toward the edges of the model."""

import random
from fractions import Fraction


def random_thresholds(rng):
    def threshold():
        return rng.choice([0, 1, Fraction(3, 10), Fraction(1, 2), *[Fraction(rng.randint(0, 24), 24)] * 4])

    return rng.choice(
        [
            {"tolerance": threshold()},
            {"f1": threshold(), "f2": threshold(), "alpha": rng.choice([0.5, 0.1])},
            {"f1": Fraction(rng.randint(0, 5), 24), "f2": Fraction(rng.randint(16, 24), 24)},
            {"f_blue": threshold(), "f_green": threshold()},
            {"bb_a": rng.choice([0.2, 1, 5]), "bb_b": rng.choice([0.2, 2])},
            {"distribution_blue": [(threshold(), 1), (threshold(), 2)], "distribution_green": [(threshold(), 1)]},
        ]
    )


def random_point(rng, size, radius):
    cells = size**2
    few_vacancies = [Fraction(cells - vacancies, cells) for vacancies in (0, 1, 2, 3)]
    return random_thresholds(rng) | {
        "size": size,
        "radius": radius,
        "metric_radius": rng.randint(1, min(3, (size - 1) // 2)),
        "boundary_reach": rng.choice([0, 1, 2, 4]),
        "density": rng.choice([Fraction(2, cells), 0.1, 0.5, 0.7, 0.8, 0.9, 0.95, *few_vacancies]),
        "blue_fraction": rng.choice([0.5, 0.5, 0.5, 0.2, 0, 1]),
        "move_rate": rng.choice([0, 0, 0.01, 0.1, 0.5, 1]),
        "candidates": rng.choice([1, 2, 5, 16, 30, 33, 70, 1000]),
        "initial": rng.choice(["random", "random", "segregated"]),
    }


def random_sweep(seed, size, radius, points, steps):
    rng = random.Random(seed)
    schedule = {"steps": steps, "record_every": rng.choice([1, 3]), "snapshot_every": rng.choice([2, 100])}
    return {"points": [random_point(rng, size, radius) for _ in range(points)], "replicas": 1, "seed": seed, **schedule}


def large_sweep(size, radius):
    """Cheap enough for the reference, which looks at w candidates for every dissatisfied agent."""
    points = [{"f1": "3/24", "f2": "11/24", "move_rate": 0.05}, {"tolerance": "20/24", "initial": "segregated"}]
    return {"points": points, "size": size, "radius": radius, "candidates": 3, "steps": 2, "replicas": 1}
