"""Generates a synthetic community, loosely shaped like the one that Waites et al. (2021) surveyed."""

import numpy as np
import pandas as pd

_CHILD_GROUPS, _CHILD_SHARES = ("preschool", "primary", "secondary", "adult"), (0.27, 0.38, 0.15, 0.2)
_MEAN_SIZES = {"primary": 28, "secondary": 14, "worship": 14, "bath": 22}


def synthetic_community(size: int = 1942, seed: int = 1) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tables of people and memberships. Households have about 5 members; men have more places than women."""
    rng = np.random.default_rng(seed)
    sizes = np.minimum(1 + rng.negative_binomial(6, 6 / 10.1, size), 13)
    household = np.repeat(np.arange(size), sizes)[:size]
    rank = np.arange(size) - np.searchsorted(household, household)
    age = np.where(rank < 2, "adult", rng.choice(_CHILD_GROUPS, size, p=_CHILD_SHARES))
    is_male = np.where(rank < 2, (rank + household) % 2 == 0, rng.random(size) < 0.5)
    names = np.char.add("p", np.arange(1, size + 1).astype(str))
    people = pd.DataFrame({"person": names, "age_group": age, "sex": np.where(is_male, "male", "female")})

    older = np.isin(age, ["adult", "secondary"])
    attends = {
        "primary": age == "primary",
        "secondary": age == "secondary",
        "worship": rng.random(size) < np.where(is_male, 0.5 + 0.45 * older, 0.08) * (age != "preschool"),
        "bath": is_male & older & (rng.random(size) < 0.7),
    }
    links = [
        pd.DataFrame({"person": names, "place": np.char.add("h", (household + 1).astype(str)), "type": "household"})
    ]
    for kind, members in attends.items():
        weights = rng.gamma(1.5, size=max(members.sum() // _MEAN_SIZES[kind], 1))
        places = 1 + rng.choice(len(weights), members.sum(), p=weights / weights.sum())
        links.append(
            pd.DataFrame({"person": names[members], "place": np.char.add(kind, places.astype(str)), "type": kind})
        )
    return people, pd.concat(links, ignore_index=True)
