"""Stratified declarations give the models that one would write out by hand."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import epifit as ef
from epifit.language import next_generation
from epifit.language.dimensions import natural_order
from epifit.language.evaluate import evaluate

AGES, PLACES = ["0-4", "5-9", "10+"], ["north", "south"]
CONTACTS = pd.DataFrame([[2.0, 0.5, 0.25], [0.75, 3.0, 0.0], [0.125, 1.5, 1.0]], AGES, AGES)
ROADS = pd.DataFrame([[9.0, 0.25], [0.5, 9.0]], PLACES, PLACES)


def numbers():
    return ef.by_stratum(ef.strata(age=AGES), [1, 2, 3]), ef.by_stratum(ef.strata(place=PLACES), [10, 100])


def test_two_dimensions_combine_as_numpy_broadcasts():
    age, place = numbers()
    both, array = age * place, np.outer([1, 2, 3], [10, 100])
    assert (place * age).labels == both.labels == [f"{a},{p}" for a in AGES for p in PLACES]
    assert list(both / place - age) == [0] * 6
    assert list(both + ef.by_stratum(PLACES[::-1], [1, 2])) == list((array + np.array([2, 1])).flat)
    assert (both.sum(), list(both.sum("age")), list(both.sum("place"))) == (660, [60, 600], [110, 220, 330])
    assert list(both.mixed(CONTACTS, "age")) == list((CONTACTS.to_numpy() @ array).flat)
    assert list(both.mixed(ROADS.iloc[::-1], along="place")) == list((array @ ROADS.to_numpy().T).flat)
    assert list(age.mixed(sparse.csr_array(CONTACTS.to_numpy()))) == list(CONTACTS.to_numpy() @ [1, 2, 3])


def test_labels_index_in_any_order():
    age, place = numbers()
    both = age * place
    assert both["5-9", "south"] == both["south", "5-9"] == both["5-9"]["south"] == both["5-9,south"] == 200
    assert list(both.at(age=["10+", "0-4"], place="north")) == [30, 10]
    assert list(ef.by_stratum(both, {"north": 1, ("south", "0-4"): 2}, others=0)) == [1, 2, 1, 0, 1, 0]
    assert list(ef.by_stratum(age, pd.Series([3, 2, 1], AGES[::-1]))) == [1, 2, 3]
    commuting = ef.strata(home=PLACES, work=PLACES) + ef.by_stratum(ef.strata(work=PLACES), [1, 2])
    assert commuting.at(home="north", work="south") == 2
    with pytest.raises(ef.ModelError, match="which dimension"):
        commuting["north"]


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda age, place: age + ef.strata(age=AGES[:2]), "only one has '10\\+'"),
        (lambda age, place: age + ef.strata(agegroup=AGES), "have the same labels"),
        (lambda age, place: age + ef.by_stratum(PLACES, 1), "name them with epifit.strata"),
        (lambda age, place: (age * place).mixed(CONTACTS), "say which with along="),
        (lambda age, place: age.sum("ages"), "no dimension 'ages'"),
        (lambda age, place: age.mixed(ROADS), "differ in its rows"),
        (lambda age, place: age.mixed(CONTACTS.replace(0, np.nan)), "nan in row '5-9', column '10\\+'"),
        (lambda age, place: age.mixed("contacts.csv"), "read_matrix"),
        (lambda age, place: ef.by_stratum(age, {"0-4": 1}), "only the strata have '5-9', '10\\+'"),
        (lambda age, place: ef.by_stratum(age * place, range(6)), "cannot fill several"),
        (lambda age, place: (m := ef.Model("m")).flow(m.compartment("S", age), None, place), "is by 'place'"),
        (lambda age, place: (m := ef.Model("m")).flow(*m.compartments(E=2, I=age), 1), "neither its source nor"),
    ],
)
def test_slips_are_named(slip, message):
    with pytest.raises(ef.ModelError, match=message):
        slip(*numbers())


def test_age_by_place_is_the_model_written_out():
    sizes, short, long = numbers()[0] * numbers()[1], ef.Model("m"), ef.Model("m")
    beta, k = short.parameter("beta", 0.5, strata=ef.strata(place=PLACES)), short.parameter("k", 2)
    S, I = short.compartments(S=sizes, I=ef.by_stratum(sizes, 1))
    new = short.counter("new", strata=ef.strata(age=AGES))
    short.flow(S, I, beta * S * (I / sizes).mixed(CONTACTS, "age"), count=new)
    short.ageing(S, 0.25, along="age")
    short.travel([I], ROADS, k, along="place")
    short.observe("cases", ef.NegativeBinomial(new / 2, k))

    cells = list(itertools.product(AGES, PLACES))
    beta, k = {p: long.parameter(f"beta[{p}]", 0.5) for p in PLACES}, long.parameter("k", 2)
    S = {(a, p): long.compartment(f"S[{a},{p}]", sizes[a, p]) for a, p in cells}
    I = {(a, p): long.compartment(f"I[{a},{p}]", 1) for a, p in cells}
    new = {a: long.counter(f"new[{a}]") for a in AGES}
    for a, p in cells:
        force = sum(CONTACTS.loc[a, b] * (I[b, p] / sizes[b, p]) for b in AGES)
        long.flow(S[a, p], I[a, p], beta[p] * S[a, p] * force, count=new[a])
    for (a, older), p in itertools.product(itertools.pairwise(AGES), PLACES):
        long.flow(S[a, p], S[older, p], 0.25 * S[a, p])
    for a, (p, to) in itertools.product(AGES, itertools.permutations(PLACES)):
        long.flow(I[a, p], I[a, to], ROADS.loc[p, to] * k * I[a, p])
    for a in AGES:
        long.observe(f"cases[{a}]", ef.NegativeBinomial(new[a] / 2, k))

    ours, theirs = short.freeze(), long.freeze()
    assert (ours.states, ours.defaults, ours.events) == (theirs.states, theirs.defaults, theirs.events)
    assert [(o.name, repr(o.law)) for o in ours.observations] == [(o.name, repr(o.law)) for o in theirs.observations]
    assert short["beta"]["south"].formula == beta["south"].formula


def test_a_weighted_sum_is_the_formula_that_adding_term_by_term_gives():
    rng, model = np.random.default_rng(3), ef.Model("m")
    sizes = ef.by_stratum("abcde", [7, 2, 1, 40, 3.5])
    I, A, p = model.compartment("I", sizes), model.compartment("A", sizes), model.parameter("p", 1)
    for values in (I, I / sizes, (I + p * A) / sizes, I / (I + A), 1 - I, I * 0 + p, -I, ef.exp(I) * p, sizes):
        matrix = rng.choice([0, 1, 2, -1, 0.5, 0.37, 7], (5, 5))
        for row, mixed in zip(matrix, values.mixed(matrix), strict=True):
            plain = sum(weight * value for weight, value in zip(row, values, strict=True) if weight)
            assert getattr(mixed, "formula", mixed) == getattr(plain, "formula", plain)


def test_mixing_along_both_dimensions_is_the_kronecker_product():
    sizes = numbers()[0] * numbers()[1]
    I = ef.Model("m").compartment("I", sizes)
    state = {each.formula.name: size for each, size in zip(I, sizes, strict=True)}
    found = [evaluate(each.formula, state) for each in I.mixed(CONTACTS, "age").mixed(ROADS, "place")]
    assert found == pytest.approx(np.kron(CONTACTS, ROADS) @ list(sizes))


def test_ages_from_a_table_are_ordered_by_their_labels_or_refused():
    ordered = ["<1", "1-4", "5-9", "10-14", "[15,20)", ">=80"]
    assert sorted(np.roll(ordered, 3).tolist(), key=natural_order) == ordered

    def moves(labels, listed=None):
        sizes, model = ef.read_strata(pd.DataFrame({"age": labels, "size": 5})), ef.Model("m")
        model.ageing(model.compartment("S", sizes.at(age=listed) if listed else sizes), 1)
        return [event.name for event in model.freeze().events]

    assert moves(["10+", "0-4", "5-9"]) == ["S[0-4] -> S[5-9]", "S[5-9] -> S[10+]"]
    assert moves(["adult", "child"], ["child", "adult"]) == ["S[child] -> S[adult]"]
    for labels in (["child", "adult"], ["6-11 months", "1-4 years"]):
        with pytest.raises(ef.ModelError, match="do not say which is older"):
            moves(labels)


@pytest.mark.parametrize("is_guarded", [False, True])
def test_r0_of_many_strata_is_that_of_the_matrix(is_guarded, monkeypatch):
    count, rng = 6 if is_guarded else 60, np.random.default_rng(1)
    monkeypatch.setattr(next_generation, "_LARGEST_DIFFERENTIATED", 4)
    matrix = sum(np.roll(np.eye(count), shift, 1) * rng.random(count) for shift in (-1, 0, 2))
    sizes, model = rng.integers(100, 900, count), ef.Model("m")
    N = ef.by_stratum(range(count), sizes)
    S, E, I = model.compartments(S=N, E=0 * N, I=0 * N)
    beta, gamma = model.rates(beta=0.6, gamma=0.25)
    force = (I / ef.maximum(S + E + I, 1)).mixed(matrix)
    model.flow(S, E, beta * S * (ef.minimum(force, 1) if is_guarded else force))
    model.flow(E, I, E / 3)
    model.flow(I, None, gamma * I)
    found = model.reproduction_number([E, I], {S: N / 2}).formula
    exact = np.abs(np.linalg.eigvals(0.6 / 0.25 * sizes[:, None] * matrix / sizes)).max()
    assert evaluate(found, {"beta": 0.6, "gamma": 0.25}) == pytest.approx(exact, rel=1e-9)
