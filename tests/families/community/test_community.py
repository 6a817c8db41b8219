"""The network simulator against exact and plain ones."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from support import (
    JOBS,
    LOCAL,
    RARE,
    assert_same_mean,
    rng,
)

import epifit as ef
from epifit.families.community import model as community_model
from epifit.families.community.kernel import NEVER, SEEDED
from epifit.families.community.model import community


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


@pytest.mark.validation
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


def shortest_paths(people, links, values, days, runs, generator):
    """An epidemic is the shortest paths from its seeds, when every pair's first contact is drawn beforehand."""
    size, joined = len(people), links.assign(person=pd.Index(people.person).get_indexer(links.person))
    pairs = joined.assign(size=joined.groupby("place").person.transform("size")).merge(joined, on=["place", "type"])
    pairs = pairs[pairs.person_x != pairs.person_y]
    rates = pairs.type.map(values).to_numpy() / pairs["size"].to_numpy()
    rates = sparse.coo_array((rates, (pairs.person_x, pairs.person_y)), (size, size)).tocsr()
    source = np.repeat(np.arange(size), np.diff(rates.indptr))
    for _ in range(runs):
        seeds = generator.choice(size, round(size / 100), replace=False)
        latent, infectious = (generator.exponential(1 / values[name], size) for name in ("alpha", "gamma"))
        latent[seeds], wait, delays = 0, generator.exponential(1 / rates.data), rates.copy()
        delays.data = np.where(wait < infectious[source], latent[source] + wait, 2 * days)
        yield sparse.csgraph.dijkstra(delays, indices=seeds, min_only=True, limit=days) < days


@pytest.mark.parametrize(("size", "alpha", "days"), [(400, 0.2, 20), (400, 3, 8), (100, 0.3, 15)])
def test_windows_keep_the_timing(size, alpha, days):
    """The end falls in mid-epidemic, and the share of quick cases differs."""
    people, links = ef.synthetic_community(size)
    model = network(people, links, mixing={}, scaled=(), days=days)
    rates = np.linspace(0.9, 0.4, len(model.rules))
    values = dict(zip(model.rules, rates, strict=True)) | {"alpha": alpha, "gamma": 0.15}
    slow = np.array([*shortest_paths(people, links, values, days, 1000, rng(1))])
    fast = model.sources(constant(model, 4000, alpha=alpha, **dict(zip(model.rate_names, rates, strict=True))), rng())
    assert 0.1 < slow.mean() < 0.9
    assert_same_mean(*(infected.sum(axis=1, keepdims=True) for infected in (fast != NEVER, slow)))


def test_running_out_of_room_changes_nothing(monkeypatch):
    model = network(*ef.synthetic_community(300))
    values = constant(model, 20, beta_e=30)
    roomy = model.sources(values, rng())
    monkeypatch.setattr(community_model, "_ROOM_A_PERSON", 1)
    monkeypatch.setattr(community_model, "_SPARE_ROOM", 0)
    assert (model.sources(values, rng()) == roomy).all()


@pytest.mark.parametrize("course", [{"alpha": 0}, {"alpha": 1e300}, {"gamma": 0}, {"gamma": 1e300}])
def test_extreme_stages(course):
    model = network(*ef.synthetic_community(300))
    sources = model.sources(constant(model, 5, **course), rng())
    assert ((sources == SEEDED).sum(axis=1) == 3).all() and (sources >= 0).any() == (course != {"gamma": 1e300})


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
    assert model.fingerprint == network(people, links).fingerprint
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
