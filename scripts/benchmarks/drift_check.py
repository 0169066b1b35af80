"""The misses and false alarms of `drifting`, on a long sweep that is cut short.

    schelling-gpu reproduce 11 -o paper
    python -m scripts.benchmarks.drift_check paper/figure11.h5

A point is *unsettled* if the mean of an index still moves by 0.05 from the cut to the end of the sweep, and *settled*
if none moves by 0.02. All replicas decide that, also where the test is given only some.
"""

import sys

import schelling_gpu as sg
from schelling_gpu.declarations.measures import INDICES

CUTS = (200, 2000, 10_000)
REPLICAS = (30, 10, 3, 1)
UNSETTLED, SETTLED = 0.05, 0.02


def main() -> None:
    data = sg.load(sys.argv[1])[[*INDICES, "stall_step", "stop_step"]].load()
    means = data[list(INDICES)].mean("replica").to_dataarray()
    for cut in CUTS:
        early = data.sel(step=slice(cut))
        to_come = abs(means.isel(step=-1) - means.sel(step=early["step"][-1])).max("variable")
        unsettled, settled = to_come >= UNSETTLED, to_come < SETTLED
        print(f"At step {int(early['step'][-1]):,}: {int(unsettled.sum())} unsettled, {int(settled.sum())} settled")
        for replicas in REPLICAS:
            marked = sg.drifting(early.isel(replica=slice(replicas))).to_dataarray().any("variable")
            misses, alarms = int((unsettled & ~marked).sum()), int((settled & marked).sum())
            print(f"  {replicas:>2} replicas: {misses} missed, {alarms} false alarms")


if __name__ == "__main__":
    main()
