"""Time this package beside its peers, check that they agree, and print the tables.

    python benchmarks/speed.py [--only TEXT] [--no-r] [--no-scale]

A peer that is not installed is left out. See docs/performance.md for the method.
"""

from __future__ import annotations

import argparse
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from importlib import metadata, util
from pathlib import Path
from typing import Any, NamedTuple

import absorbed
import numpy as np
import pandas as pd
from jobs import INDEX, Call, Job, all_jobs
from workloads import FORMULA, Workload

import statsmodels_panelcov as pc

REPEATS, BUDGET = 9, 2.0
# numba, which pyfixest uses, would take coverage.py in this folder for the package of that name.
sys.modules["coverage"] = None


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    value: np.ndarray


def measure(call: Call, workload: Any) -> Timing:
    return side_by_side({"": call}, workload)[""]


def once(call: Call, workload: Any) -> Timing:
    """Time one long call, and trace its memory as it runs."""
    len(workload.frame)  # which builds it
    tracemalloc.start()
    start, value = time.perf_counter(), np.asarray(call(workload), float)
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Timing(seconds, peak / 1e6, value)


def side_by_side(calls: dict[str, Call], workload: Any) -> dict[str, Timing]:
    """Take the best of up to 9 calls or 2 seconds each, after one to warm up.

    The calls take turns, so that a busy moment of the machine slows them all. One that gives no
    answer is left out. Memory is traced apart.
    """
    values = {name: np.asarray(call(workload), float) for name, call in calls.items()}
    times: dict[str, list[float]] = {name: [] for name in calls if np.isfinite(values[name]).all()}
    for _ in range(REPEATS):
        for name, own in times.items():
            if len(own) < 2 or sum(own) < BUDGET:
                workload.forget()
                if len(calls) > 1:
                    time.sleep(0.12)  # until the threads of the last call's BLAS rest
                start = time.perf_counter()
                calls[name](workload)
                own.append(time.perf_counter() - start)
    found = {}
    for name, own in times.items():
        peak = np.nan
        if not name:  # ours
            workload.forget()
            tracemalloc.start()
            calls[name](workload)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        found[name] = Timing(min(own), peak / 1e6, values[name])
    return found


def run(job: Job, with_r: bool) -> tuple[list[str], bool]:
    """Return the job's row, and whether every peer agrees."""
    calls = {name: call for name, call in job.peers.items() if util.find_spec(name.split()[0])}
    peers = side_by_side({"": job.ours, **calls}, job.workload)
    ours = peers.pop("")
    peers.update({n: measure_r(call, job.workload) for n, call in job.r.items() if with_r})
    passes = (
        f"{ours.seconds / floor(job.workload):.0f}" if isinstance(job.workload, Workload) else ""
    )
    row = [job.name, f"{ours.seconds * 1e3:,.1f}", passes]
    if not peers:
        return [*row, "no peer", "", f"{ours.megabytes:.0f}", ""], True
    ranked = sorted(peers, key=lambda name: peers[name].seconds)
    gap = max(np.abs(peer.value / ours.value - 1).max() for peer in peers.values())
    row += [
        ", ".join(f"{name} {peers[name].seconds * 1e3:,.0f}" for name in ranked),
        f"{peers[ranked[0]].seconds / ours.seconds:,.1f}×",
        f"{ours.megabytes:.0f}",
        f"{gap:.0e}" + ("" if gap <= job.tolerance else " DISAGREE"),
    ]
    return row, gap <= job.tolerance


def measure_r(call: str, workload: Workload) -> Timing:
    frame = workload.frame.assign(
        **{c: pd.factorize(workload.frame[c], sort=True)[0] for c in INDEX}
    )
    kind = "poisson" if workload.poisson else "text" if workload.text else "linear"
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder, "data"), Path(__file__).with_name("peer.R")
        frame.to_numpy(float).tofile(path)
        command = ["Rscript", str(script), str(path), ",".join(frame), kind, str(REPEATS), call]
        numbers = np.array(subprocess.check_output(command, text=True).split(), float)
    return Timing(numbers[0], numbers[1], numbers[2:])


def has_r() -> bool:
    probe = ["Rscript", "-e", "library(sandwich); library(plm)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def floor(workload: Workload) -> float:
    """Time one pass over the design."""
    residuals, design = np.ones(len(workload.frame)), workload.fit.model.exog
    return measure(lambda w: residuals @ design, workload).seconds


def covariances() -> dict[str, Call]:
    def on_panel(function: Any, **kwargs: Any) -> Call:
        return lambda w: function(w.fit, w.frame[list(INDEX)], **kwargs)

    return {
        "one-way cluster": lambda w: pc.vcovCL(w.fit, w.frame.firm),
        "two-way cluster": on_panel(pc.vcovCL),
        "Driscoll-Kraay": on_panel(pc.vcovPL, lag=4),
        "panel Newey-West": on_panel(pc.vcovPL, lag=4, aggregate=False),
        "two-way HAC": lambda w: (
            w.fit.get_robustcov_results("two-way-hac", groups=w.frame.firm, time=w.frame.year).bse
        ),
        "clustered HC2": lambda w: pc.vcovCL(w.fit, w.frame.firm, type="HC2"),
        "panel-corrected": on_panel(pc.vcovPC, pairwise=True),
        "pairs bootstrap": lambda w: pc.vcovBS(w.fit, w.frame.firm, seed=1),
    }


def growth() -> Iterator[list[str]]:
    small, large = Workload(10_000, 100), Workload(100_000, 100)
    for name, call in covariances().items():
        first, second = measure(call, small), measure(call, large)
        share = second.megabytes * 1e6 / large.fit.model.exog.nbytes
        times = [f"{timing.seconds * 1e3:,.0f}" for timing in (first, second)]
        yield [name, *times, f"{second.seconds / first.seconds:.1f}×", f"{share:.2f}"]
    del small, large
    for job in absorbed.absorbed_jobs():
        first, second = (
            once(job.ours, absorbed.Effects(job.workload.kind, n)) for n in (10**6, 10**7)
        )
        times = [f"{timing.seconds * 1e3:,.0f}" for timing in (first, second)]
        yield [
            job.name,
            *times,
            f"{second.seconds / first.seconds:.1f}×",
            f"{first.megabytes:,.0f} to {second.megabytes:,.0f} MB",
        ]


def sparse_panel() -> Iterator[list[str]]:
    def two_way_fit(w: Workload) -> Any:
        return pc.FixedEffects.from_formula(FORMULA, w.frame, INDEX, effect="twoways").fit().bse

    workload = Workload(200_000, 5_000, stay=5)
    for name, call in {**covariances(), "two-way fixed effects, fit": two_way_fit}.items():
        timing = measure(call, workload) if name != "panel-corrected" else once(call, workload)
        yield [name, f"{timing.seconds * 1e3:,.0f}", f"{timing.megabytes:.0f}"]


def import_time() -> float:
    code = (
        "import statsmodels.api, time; start = time.perf_counter(); import statsmodels_panelcov; "
        "print(time.perf_counter() - start)"
    )
    with tempfile.TemporaryDirectory() as folder:  # with compiled modules, as pip installs them
        env = {**os.environ, "PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        runs = [subprocess.check_output([sys.executable, "-c", code], env=env) for _ in range(7)]
    return min(map(float, runs))


def show(*cells: str, head: bool = False) -> None:
    text = f"| {' | '.join(cells)} |"
    print(f"\n{text}\n{'|---' * len(cells)}|" if head else text, flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the jobs whose name contains this")
    parser.add_argument("--no-r", action="store_true", help="leave R out")
    parser.add_argument("--no-scale", action="store_true", help="skip the large and sparse panels")
    args = parser.parse_args()
    packages = ["numpy", "scipy", "pandas", "statsmodels", "linearmodels", "pyfixest"]
    versions = [f"{name} {metadata.version(name)}" for name in packages if util.find_spec(name)]
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(", ".join(versions))

    with_r, agree, jobs = not args.no_r and has_r(), True, all_jobs() + absorbed.absorbed_jobs()
    columns = "Job", "Ours, ms", "Passes", "Peers, ms", "Lead", "Peak MB", "Gap"
    show(*columns, head=True)
    while jobs:  # so that each workload is freed after its last job
        job = jobs.pop(0)
        if args.only in job.name:
            row, same = run(job, with_r)
            agree &= same
            show(*row)
    if not args.no_scale and not args.only:
        show("Job", "1M rows, ms", "10M rows, ms", "Growth", "Peak / design", head=True)
        for row in growth():
            show(*row)
        show("Sparse panel", "ms", "Peak MB", head=True)
        for row in sparse_panel():
            show(*row)
    print(f"\nImporting adds {import_time() * 1e3:.0f} ms to statsmodels.api.")
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
