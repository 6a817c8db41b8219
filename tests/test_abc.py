"""ABC-SMC against exact posteriors, and the network simulator against exact and plain ones."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import (
    JOBS,
    LOCAL,
    NO_EXTRAS,
    RARE,
    SIS_CASES,
    assert_same_mean,
    household_final_sizes,
    rng,
    sis,
    sis_exact,
)

import epifit as ef
from epifit.kernels.network import NEVER, SEEDED
from epifit.models.community import community
from epifit.models.households import household


def abc(model, priors, data=None, report=False, **settings):
    return ef.study(
        "abc", model, data, **settings, **LOCAL | {"set": NO_EXTRAS | {"priors": priors, "run.report": report}}
    )


def normal_mean(**options):
    return ef.Simulator(
        "normal", lambda p, rng: rng.normal(p["mu"], 1, 9), {"mu": 0}, np.full(9, 2.0), summaries=np.mean, **options
    )


def test_conjugate_posterior():
    """The prior is far from the data, so wrong importance weights would show."""
    found = abc(
        normal_mean(),
        {"mu": {"normal": [0, 0.5]}},
        population=2000,
        threshold=0.04,
        scaling="none",
        kernel=2,
        acceptance=1e-4,
    )
    (stage,), row = found.summary["abc"]["stages"], found.tables["posterior_summary"].iloc[0]
    assert stage["stopped_by"] == "threshold"
    assert row["mean"] == pytest.approx(18 / 13, abs=4.5 / np.sqrt(13 * stage["ess"]))
    assert row.sd == pytest.approx(13**-0.5, rel=4.5 / np.sqrt(stage["ess"]))


def test_stopping_rules_and_a_users_distance():
    calls = []

    def counting(p, rng):
        calls.append(1)
        return [rng.normal(p["mu"])]

    priors = {"mu": {"uniform": [-5, 5]}}
    found = abc(ef.Simulator("counted", counting, {"mu": 0}, [0.0]), priors, population=100, budget=1234, batch=50)
    assert found.summary["abc"]["stages"][0]["stopped_by"] == "budget" and len(calls) == 1234 + 500, (
        "500 for the checks"
    )
    for settings, reason in (({"generations": 3}, "generations"), ({"acceptance": 0.2}, "acceptance rate")):
        assert (
            abc(normal_mean(), priors, population=100, **settings).summary["abc"]["stages"][0]["stopped_by"] == reason
        )
    shifted = abc(
        normal_mean(),
        priors,
        population=200,
        generations=8,
        distance=lambda simulated, observed: abs(simulated[0] + observed[0]),
    )
    assert shifted.estimates["mu"] == pytest.approx(-2, abs=0.2)


def test_a_failing_simulator_stops_the_fit_with_its_cause():
    failing = ef.Simulator("failing", lambda p, rng: [1 / int(p["mu"])], {"mu": 0}, [0.0])
    with pytest.raises(ef.EpifitError, match="ZeroDivisionError"):
        abc(failing, {"mu": {"uniform": [-5, 5]}}, population=100)


def test_a_compartmental_model_at_threshold_zero_is_exact():
    cases, grid = SIS_CASES[:2], np.linspace(0, 5, 300)
    found = abc(
        sis(),
        {"beta": {"uniform": [0, 5]}},
        pd.DataFrame({"day": [1, 2], "cases": cases}),
        True,
        scaling="none",
        population=2000,
        batch=4000,
    )
    weights = np.exp([sis_exact(cases, beta)[0].sum() for beta in grid])
    (stage,) = found.summary["abc"]["stages"]
    assert stage["threshold"] == 0
    assert found.estimates["beta"] == pytest.approx(
        np.average(grid, weights=weights), abs=4.5 * 1.3 / np.sqrt(stage["ess"])
    )


def test_household_simulator_matches_longini_and_koopman():
    model, table = (
        household(),
        ef.Table(pd.DataFrame({"household_size": [4], "infected": [0], "households": [100_000]})),
    )
    (counts,) = model.simulate({"q_c": np.array([0.8]), "q_h": np.array([0.7])}, model.read(table), rng())
    assert stats.chisquare(counts, 100_000 * household_final_sizes(4, 0.8, 0.7)).pvalue > RARE


@pytest.mark.parametrize("name", ["tecumseh_haber1988", "seattle_1975_b", "seattle_1978_h1n1"])
def test_household_posteriors_on_real_data(shared, name):
    path = shared / f"data/households_{name}.csv"
    table, grid = pd.read_csv(path), np.meshgrid(*[np.linspace(0.002, 0.998, 300)] * 2, indexing="ij")
    with np.errstate(all="ignore"):
        logliks = sum(n * np.log(household_final_sizes(k, *grid)[j]) for k, j, n in table.to_numpy() if n)
    weights = np.nan_to_num(np.exp(logliks - np.nanmax(logliks)))
    found = ef.run(JOBS / "household_abc.toml", data=path, **LOCAL).tables["posterior_summary"]
    for values, row in zip(grid, found.itertuples(), strict=True):
        mean = np.average(values, weights=weights)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        print(f"{name} {row.quantity}: {row.mean:.3f} ({row.sd:.4f}), exact {mean:.3f} ({sd:.4f})")
        assert abs(row.mean - mean) < sd / 2 and abs(row.sd / sd - 1) < 0.3


def network(people, links, **options):
    return community(ef.Table(people), ef.Table(links), **options)


def constant(model, runs, **values):
    return {name: np.full(runs, float(value)) for name, value in (model.defaults | values).items()}


def test_final_sizes_in_a_household_are_exact():
    people = pd.DataFrame({"person": range(4), "age_group": "adult", "sex": "f"})
    model = network(
        people, pd.DataFrame({"person": range(4), "place": "home", "type": "household"}), mixing={}, days=1e6
    )
    sizes = (model.sources(constant(model, 100_000, beta_h=0.4), rng()) != NEVER).sum(axis=1)

    def ends(susceptible, infectious):
        """The latent stage does not change the final size, so the SIR jump chain gives it."""
        if not infectious or not susceptible:
            return np.eye(5)[4 - susceptible]
        infects = 0.4 * susceptible / 4 / (0.4 * susceptible / 4 + 0.15)
        return infects * ends(susceptible - 1, infectious + 1) + (1 - infects) * ends(susceptible, infectious - 1)

    assert stats.chisquare(np.bincount(sizes)[1:], 100_000 * ends(3, 1)[1:]).pvalue > RARE


def plain_epidemic(people, links, rates, days, generator):
    """The paper's rules, by Gillespie's direct method. Returns each person's source: a rule's number, or a code."""
    size = len(people)
    weight = people.age_group.map({"preschool": 0.25, "primary": 0.5, "secondary": 0.75, "adult": 1}).to_numpy()
    women = ((people.age_group == "adult") & (people.sex == "female")).to_numpy()
    stage, source, now = np.zeros(size, int), np.full(size, NEVER), 0
    seeds = generator.choice(size, 2, replace=False)
    stage[seeds], source[seeds] = 2, SEEDED
    while True:
        infectious = stage == 2
        forces = [member.T @ (member @ infectious / member.sum(axis=1)) for member in links]
        forces = [forces[0] * weight, *forces[1:], weight * infectious.mean(), women * infectious.mean()]
        table = np.array(
            [
                *(rate * force * (stage == 0) for rate, force in zip(rates, forces, strict=True)),
                0.2 * (stage == 1) + 0.15 * infectious,
            ]
        )
        if not table.any() or (now := now + generator.exponential(1 / table.sum())) > days:
            return source
        rule, person = divmod(np.searchsorted(table.cumsum(), generator.random() * table.sum()), size)
        stage[person], source[person] = stage[person] + 1, rule if stage[person] == 0 else source[person]


def test_network_matches_a_plain_simulator():
    people, links = ef.synthetic_community(40)
    model, generator = network(people, links, days=25, seeded=0.05), rng()
    rates = np.linspace(0.5, 0.15, len(model.rules))
    members = [
        pd.crosstab(own.place, own.person).reindex(columns=people.person, fill_value=0).to_numpy()
        for kind in model.place_types
        for own in [links[links.type == kind]]
    ]
    slow = np.array([plain_epidemic(people, members, rates, 25, generator) for _ in range(1500)])
    fast = model.sources(constant(model, 40_000, **dict(zip(model.rate_names, rates, strict=True))), generator)
    assert_same_mean(fast != NEVER, slow != NEVER)
    assert_same_mean(*((run[..., None] == np.arange(len(rates))).sum(axis=1) for run in (fast, slow)))


def test_distance_is_wasserstein_under_censoring_plus_the_sex_penalty():
    people, links = ef.synthetic_community(300)
    model, generator = network(people, links), rng()
    survey = people[["person"]].assign(positive=generator.integers(0, 2, 300)).sample(150, random_state=0)
    observed = model.read(ef.Table(survey))
    assert "households have no test" in observed.warnings[0]
    everyone = constant(model, 2000, beta_e=40, gamma=0.5)
    data = model.simulate(everyone, observed, generator)
    homes = (
        links[links.type == "household"]
        .assign(size=lambda rows: rows.groupby("place").person.transform("size"))
        .merge(survey)
    )
    homes = homes.groupby(["size", "place"]).positive.agg(["sum", "count"])
    cells = np.array([label.split(" of ") for label in observed.labels[:-1]], int)
    expected = abs((people.sex == "male").mean() * 2 - 1)
    for size, own in homes.groupby("size"):
        shares = data[:, :-1][:, cells[:, 1] == size]
        np.testing.assert_allclose(
            shares.mean(axis=0), np.bincount(own["count"], minlength=size + 1) / len(own), atol=0.05
        )
        expected += stats.wasserstein_distance(own["sum"], range(size + 1), v_weights=shares[0])
    assert model.distances(data[:1], observed.values, observed)[0] == pytest.approx(expected)


def test_splitting_and_resizing():
    base = network(*ef.synthetic_community(1000)).network
    sizes = lambda net, kind: net.links[net.links.type == kind].groupby("place").size()  # noqa: E731
    split = base.split("primary", 50, rng())
    assert (
        sizes(split, "primary").max() <= sizes(base, "primary").median()
        and sizes(split, "primary").sum() == sizes(base, "primary").sum()
    )
    assert sizes(split, "bath").equals(sizes(base, "bath"))
    doubled = base.resized(2, rng())
    assert len(doubled.people) == 2000 and sizes(doubled, "bath").equals(2 * sizes(base, "bath"))
    assert sorted(sizes(doubled, "household")) == sorted(2 * [*sizes(base, "household")])


def test_graphml_and_mistakes_in_a_network(tmp_path):
    people, links = ef.synthetic_community(60)
    graph = nx.Graph()
    graph.add_nodes_from(people.set_index("person").to_dict("index").items())
    graph.add_nodes_from(
        itertools.chain(((row.place, {"type": row.type}) for row in links.itertuples()), [("shut", {"type": "bath"})])
    )
    graph.add_edges_from(zip(links.person, links.place, strict=True))
    nx.write_graphml(graph, tmp_path / "g.graphml")
    model = community(graph=tmp_path / "g.graphml")
    assert model.digest == network(people, links).digest
    assert "1 places have no members" in model.read(ef.Table(people.assign(positive=1))).warnings[0]
    for row, message in [
        (["p1", "h2", "household"], "'p1' is in two households"),
        (["nobody", "h2", "household"], "'nobody' is not in"),
    ]:
        with pytest.raises(ef.InputError, match=f"row {len(links) + 1}: person {message}"):
            network(people, pd.concat([links, pd.DataFrame([row], columns=links.columns)]))


def test_two_stages_outputs_and_no_identifiers():
    keys = {
        "abc.population": 60,
        "abc.budget": 1500,
        "abc.batch": 100,
        "community": {"runs": 40, "split": {"primary": [50]}, "resize": [1.1]},
    }
    found = ef.run(JOBS / "community_abc.toml", **LOCAL | {"set": keys | {"run.tracking": False}})
    first, second = found.summary["abc"]["stages"]
    assert np.diff(second["intervals"]["beta_h"]) < np.diff(first["intervals"]["beta_h"])
    assert any("too narrow" in warning for warning in found.warnings)
    assert found.tables["settings"].share.sum() == pytest.approx(1) and 0 < found.derived["sitp_household"] < 1
    assert not any(
        b"p1234" in path.read_bytes() for path in found.folder.rglob("*") if path.is_file() and path.suffix != ".html"
    )
