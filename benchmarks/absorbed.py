"""Data with several large sets of effects, and the jobs that fit it beside pyfixest."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from jobs import Job

import statsmodels_panelcov as pc


@dataclass
class Effects:
    """Three sets of effects, three regressors and an outcome."""

    kind: str
    rows: int = 1_000_000

    @cached_property
    def frame(self) -> pd.DataFrame:
        rng, n = np.random.default_rng(0), self.rows
        labels = getattr(self, self.kind)(rng, n)
        sets = [labels[name] for name in "abc"]
        if self.kind == "gravity":  # exporter-year, importer-year and pair
            sets = [sets[i] * (sets[j].max() + 1) + sets[j] for i, j in ((0, 2), (1, 2), (0, 1))]

        def draw() -> np.ndarray:
            return sum(0.5 * rng.normal(size=one.max() + 1)[one] for one in sets)

        columns = {f"x{j}": draw() + rng.normal(size=len(sets[0])) for j in (1, 2, 3)}
        eta = 0.2 * sum(columns.values()) + draw()
        y = rng.poisson(np.exp(eta)) if self.kind == "gravity" else eta + rng.normal(size=len(eta))
        return pd.DataFrame({**labels, **columns, "y": y.astype(float)})

    @staticmethod
    def mixed(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
        """n/10, n/100 and n/1000 groups, drawn independently."""
        return {
            name: rng.integers(n // d, size=n)
            for name, d in zip("abc", (10, 100, 1000), strict=True)
        }

    @staticmethod
    def movers(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
        """Workers over ten years. Each year 2% move, to one of the ten nearest firms."""
        steps = (rng.random((n // 10, 10)) < 0.02) * rng.integers(-5, 6, (n // 10, 10))
        firm = (rng.integers(n // 100, size=(n // 10, 1)) + steps.cumsum(axis=1)) % (n // 100)
        worker, year = np.divmod(np.arange(n), 10)
        return {"a": worker, "b": firm.ravel(), "c": year}

    @staticmethod
    def gravity(rng: np.random.Generator, n: int) -> dict[str, np.ndarray]:
        """Every exporter and importer, over 25 years."""
        count = round((n / 25) ** 0.5)
        return dict(zip("abc", np.indices((count, count, 25)).reshape(3, -1), strict=True))

    @property
    def formula(self) -> str:
        return "y ~ x1 + x2 + x3 | " + (
            "a^c + b^c + a^b" if self.kind == "gravity" else "a + b + c"
        )

    def forget(self) -> None:
        """Nothing is cached."""


def ours(w: Effects) -> Any:
    if w.kind == "gravity":
        model = pc.FixedEffectsGLM.from_formula(w.formula, w.frame, family=sm.families.Poisson())
    else:
        model = pc.FixedEffects.from_formula(w.formula, w.frame)
    return model.fit("cluster-robust", {"groups": "b"}).params


def with_fixest(demeaner: str) -> Any:
    def call(w: Effects) -> Any:
        import pyfixest

        estimate = pyfixest.fepois if w.kind == "gravity" else pyfixest.feols
        options = {
            "demeaner": getattr(pyfixest, demeaner)(),
            "lean": True,
            "copy_data": False,
            "store_data": False,
        }
        try:
            return estimate(w.formula, w.frame, vcov={"CRV1": "b"}, **options).coef()
        except ValueError:  # alternating projections give up on the movers
            return np.full(3, np.nan)

    return call


def absorbed_jobs() -> list[Job]:
    peers = {f"pyfixest {name}": with_fixest(f"{name}Demeaner") for name in ("Lsmr", "Map")}
    names = {
        "mixed": "three well-mixed effects",
        "movers": "workers, firms and years, few movers",
        "gravity": "Poisson, three interacted effects",
    }
    return [Job(name, Effects(kind), ours, peers, tolerance=1e-6) for kind, name in names.items()]
