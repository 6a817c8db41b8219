"""Summaries of a posterior sample, and ArviZ's diagnostics for chains."""

import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.inference.abc import weighted_quantiles
from epifit.job.estimates import Posterior
from epifit.language.names import free_name

R_HAT_LIMIT = 1.05
ESS_WANTED = 400


def summarise(draws: Mapping[str, Any], weights: np.ndarray | None = None) -> pd.DataFrame:
    """A row for each quantity: mean, SD and the 95% interval."""
    rows = []
    for name, sample in draws.items():
        values = np.ravel(sample)
        shares = np.full(len(values), 1 / len(values)) if weights is None else weights
        mean, (low, high) = float(shares @ values), weighted_quantiles(values, shares, [0.025, 0.975])
        rows.append(
            {"quantity": name, "mean": mean, "sd": np.sqrt(shares @ (values - mean) ** 2), "low": low, "high": high}
        )
    return pd.DataFrame(rows)


def posterior_from(
    table: pd.DataFrame, parameters: Mapping[str, np.ndarray], weights: np.ndarray | None = None
) -> Posterior:
    """`table` is what `summarise` made of the parameters and the derived quantities."""
    means = dict(zip(table.quantity, table["mean"], strict=True))
    return Posterior(
        point={name: means[name] for name in parameters},
        derived={name: mean for name, mean in means.items() if name not in parameters},
        intervals={row.quantity: (row.low, row.high) for row in table.itertuples()},
        draws={name: np.ravel(values) for name, values in parameters.items()},
        weights=weights,
    )


@dataclass(frozen=True)
class Mixed:
    """A posterior from chains, with its tables, its file for ArviZ and how well they mixed."""

    posterior: Posterior
    tables: dict[str, pd.DataFrame]
    files: dict[str, bytes]
    warnings: list[Caution]
    r_hat: dict[str, float]
    ess: dict[str, float]


def _at_least_two(chains: np.ndarray) -> np.ndarray:
    """R-hat compares chains, so the halves of a lone one stand in for two."""
    return chains if len(chains) > 1 else chains[0, chains.shape[1] % 2 :].reshape(2, -1)


def _mixing_cautions(own: pd.DataFrame, parameters: Mapping[str, np.ndarray]) -> list[Caution]:
    found, (chains, draws) = [], next(iter(parameters.values())).shape
    single = {name: values.flat[0] for name, values in parameters.items() if np.ptp(values) == 0}
    own = own.drop(index=list(single))  # they have no R-hat
    if len(unmixed := own[~(own.r_hat < R_HAT_LIMIT)]):
        worst = ", ".join(f"{name} ({value:.2f})" for name, value in unmixed.r_hat.items())
        text = (
            f"The chains have not mixed: R-hat is not under {R_HAT_LIMIT} for {worst}. Do not use these "
            f"results; run longer."
        )
        found.append(Caution("chains_not_mixed", text))
    if len(few := own[own.ess_bulk < ESS_WANTED]):
        fewest = ", ".join(f"{name} ({value:.0f})" for name, value in few.ess_bulk.items())
        text = f"The effective sample size is under {ESS_WANTED} for {fewest}, so the intervals are rough. Run longer."
        found.append(Caution("chains_low_ess", text))
    if single:
        text = (
            f"All {chains * draws:,} draws have {', '.join(f'{name} = {value:g}' for name, value in single.items())}. "
            "Either the data allow no other value, or the chains cannot cross to one. Profile it to see which."
        )
        found.append(Caution("posterior_single_value", text))
    if chains == 1:
        text = "With one chain, R-hat compares only its halves and cannot show a missed mode. Run at least two chains."
        found.append(Caution("single_chain", text))
    return found


@contextmanager
def _arviz() -> Iterator[Any]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a constant quantity has no R-hat, which the table shows
        import arviz

        yield arviz


def arviz_files(draws: Mapping[str, np.ndarray]) -> dict[str, bytes]:
    """Each array is by chain and draw."""
    # ArviZ has coordinates of these names.
    named = {free_name(name.replace("/", "_"), ("chain", "draw")): values for name, values in draws.items()}
    with _arviz() as arviz, tempfile.TemporaryDirectory() as scratch:
        arviz.from_dict({"posterior": named}).to_netcdf(path := Path(scratch) / "posterior.nc", engine="h5netcdf")
        return {path.name: path.read_bytes()}


def judge_chains(parameters: Mapping[str, np.ndarray], derived: Mapping[str, np.ndarray]) -> Mixed:
    """Each array is by chain and draw."""
    draws = {**parameters, **derived}
    with _arviz() as arviz:
        table = summarise(draws).assign(
            r_hat=[float(arviz.rhat(_at_least_two(values))) for values in draws.values()],
            ess_bulk=[float(arviz.ess(values)) for values in draws.values()],
            ess_tail=[float(arviz.ess(values, method="tail", prob=(0.05, 0.95))) for values in draws.values()],
        )
    own = table[table.quantity.isin(list(parameters))].set_index("quantity")
    notes = _mixing_cautions(own, parameters)
    chain, draw = np.indices(next(iter(draws.values())).shape).reshape(2, -1) + 1
    columns = {free_name("chain", draws): chain, free_name("draw", draws): draw}
    sample = pd.DataFrame(columns | {name: values.ravel() for name, values in draws.items()})
    tables = {"posterior": sample, "posterior_summary": table}
    mixing = own.r_hat.to_dict(), own.ess_bulk.to_dict()
    return Mixed(posterior_from(table, parameters), tables, arviz_files(draws), notes, *mixing)
