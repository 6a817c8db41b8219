"""The survey's richer features against plain loops."""

import itertools

import numpy as np
import pytest
from support import JOBS, LOCAL, NO_EXTRAS, rng

import epifit as ef
from epifit.families.community.model import community


def rich(people, links, **options):
    return community(ef.Table(people), ef.Table(links), features="rich", **options)


def test_features_are_what_their_labels_say():
    people, links = ef.synthetic_community(300)
    survey = people.assign(positive=rng().integers(0, 2, 300)).sample(200, random_state=0)
    observed = rich(people, links).read(ef.Table(survey[["person", "positive"]]))
    found = dict(zip(observed.labels, observed.values, strict=True))
    assert len(found) == len(observed.labels) and found["share positive"] == pytest.approx(survey.positive.mean())

    survey["types"] = survey.person.map(links.groupby("person").type.agg(lambda kinds: " ".join(sorted(kinds))))
    bathers = survey[survey.types.str.contains("bath")].positive
    assert found["force on bath members"] == pytest.approx(-np.log(((bathers == 0).sum() + 0.5) / (len(bathers) + 1)))

    means = survey.groupby(["age_group", "sex", "types"]).positive.transform("mean")
    surprise = dict(zip(survey.person, survey.positive - means, strict=True))
    for kind in ("household", "worship"):
        pairs, own, weights = 0, 0, []
        for _, members in links[links.type == kind].groupby("place").person:
            if len(seen := [surprise[person] for person in members if person in surprise]) > 1:
                pairs += sum(a * b for a, b in itertools.permutations(seen, 2)) / len(members)
                own += sum(a * a for a in seen) / len(members)
                weights.append(1 / len(members))
        assert found[f"likeness in {kind}"] == pytest.approx(pairs / (own + np.mean(weights) / 2))


@pytest.mark.parametrize(("tested", "positive"), [(1, 1), (60, 0), (60, 1)])
def test_the_smallest_and_plainest_surveys_have_finite_features(tested, positive):
    people, links = ef.synthetic_community(60)
    survey = ef.Table(people[["person"]][:tested].assign(positive=positive))
    for model in (rich(people, links), rich(people, links[links.type == "household"], mixing={})):
        observed = model.read(survey)
        assert np.isfinite(observed.values).all() and len(observed.values) == len(observed.labels)


@pytest.mark.validation
def test_the_example_informs_every_rate_and_stores_no_identifier():
    keys = {"abc.pilot": 4000, "abc.population": 400, "abc.generations": 2, "community.runs": 20}
    found = ef.run(JOBS / "community_learned.toml", **LOCAL | {"set": NO_EXTRAS | keys})
    rates = found.tables["posterior_summary"].set_index("quantity").filter(like="beta_", axis=0)
    assert len(rates) == 7 and (rates.sd < 0.8 * 0.5 / 12**0.5).all()
    assert not any(b"p1234" in path.read_bytes() for path in found.folder.rglob("*") if path.is_file())
