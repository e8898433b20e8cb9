"""Fit two effects with two-way clusters from Parquet, on workers with 2 GB each.

    python benchmarks/larger_than_memory.py [--rows 10000000 100000000] [--folder PATH]

The files take 33 bytes a row, and the shuffles as much again.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from distributed.diagnostics import MemorySampler

import statsmodels_panelcov as pc

PARTITION, YEARS = 1_000_000, 100


def write(folder: Path, rows: int) -> None:
    """Firms and years are drawn at random for each row, so every partition has all of them."""
    rng = np.random.default_rng(0)
    effects = rng.normal(size=(2, rows // YEARS)), rng.normal(size=(2, YEARS))
    for part in range(rows // PARTITION):
        firm, year = (rng.integers(len(one[0]), size=PARTITION, dtype=np.int32) for one in effects)
        shocks, noise = effects[0][:, firm] + effects[1][:, year], rng.normal(size=(3, PARTITION))
        x, z = shocks[0] + noise[0], noise[1]
        frame = pd.DataFrame(
            {"firm": firm, "year": year, "x": x, "z": z, "y": 0.5 * x - z + shocks[1] + noise[2]}
        )
        frame.to_parquet(folder / f"part.{part}.parquet", use_dictionary=False, compression=None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[10_000_000, 100_000_000])
    parser.add_argument("--folder", help="for the files; by default a temporary one")
    args = parser.parse_args()
    print(
        "| Rows | Firms | Fit, s | Clusters, s | Peak GB, both workers | Slope of x |\n"
        + "|---" * 6
        + "|"
    )
    for rows in args.rows:
        local = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "2GB"}
        with (
            tempfile.TemporaryDirectory(dir=args.folder) as folder,
            LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
            Client(cluster),
        ):
            write(Path(folder), rows)
            sampler, start = MemorySampler(), time.perf_counter()
            with sampler.sample("fit"):
                fit = pc.FixedEffects.from_formula(
                    "y ~ x + z | firm + year", dd.read_parquet(folder)
                ).fit()
                middle = time.perf_counter()
                fit = fit.get_robustcov_results("cluster-robust", groups=["firm", "year"])
            times = f"{middle - start:.0f} | {time.perf_counter() - middle:.0f}"
            peak, slope = (
                sampler.to_pandas().max().iloc[0] / 1e9,
                f"{fit.params['x']:.5f} ± {fit.bse['x']:.5f}",
            )
            print(f"| {rows:,} | {rows // YEARS:,} | {times} | {peak:.1f} | {slope} |", flush=True)


if __name__ == "__main__":
    main()
