"""Finds a model's stratified columns in a table: a header for each stratum, or columns that hold their labels."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from epifit.cautions import Caution
from epifit.data.labels import label_key, plain
from epifit.data.section import DataSection, TimedTable
from epifit.data.tables import Table
from epifit.errors import InputError, suggest
from epifit.language.dimensions import Stratum, listing
from epifit.language.spec import ModelSpec

Strata = Mapping[str, Stratum]
"""By the name of a column of the model, such as cases[0-4]."""


def strata_in(spec: ModelSpec) -> Strata:
    found = [each.stratum for each in spec.covariates] + [each.stratum for each in spec.observations]
    return {stratum.name: stratum for stratum in found if stratum}


def families(strata: Strata, columns: Iterable[str]) -> dict[str, list[Stratum]]:
    """Those of the columns that are stratified, by their bare names."""
    found: dict[str, list[Stratum]] = {}
    for name in columns:
        if name in strata:
            found.setdefault(strata[name].of, []).append(strata[name])
    return found


def with_each_stratum(data: DataSection, strata: Strata) -> DataSection:
    """What the job says of a stratified column holds for each of its strata, unless one is named."""
    names = {bare: [each.name for each in own] for bare, own in families(strata, strata).items()}
    general = {name: cover for bare, cover in data.covers.items() for name in names.get(bare, ())}
    changes = {
        "covers": general | {name: cover for name, cover in data.covers.items() if name not in names},
        "cumulative": tuple(dict.fromkeys(name for bare in data.cumulative for name in names.get(bare, [bare]))),
        "extend": tuple(name for bare in data.extend for name in names.get(bare, [bare])),
    }
    return data.model_copy(update={key: value for key, value in changes.items() if value != getattr(data, key)})


def said_once(warnings: Sequence[Caution], strata: Strata) -> list[Caution]:
    """Of the warnings of one kind about a column's strata, the first stands for the rest."""
    alike: dict[object, list[tuple[Caution, str]]] = {}
    for warning in warnings:
        name = next((name for name in re.findall(r"'([^']*\])'", warning) if name in strata), "")
        alike.setdefault((warning.code, strata[name].of) if name else warning, []).append((warning, name))
    found = []
    for (first, name), *rest in alike.values():
        others = {",".join(strata[other].labels) for _, other in rest if other != name}
        found.append(first.followed_by(f"Likewise for {listing(others)}.") if others else first)
    return found


def matching_key(label: object) -> str:
    """Labels match whatever their case, spacing and kind of dash."""
    return re.sub(" ?[-\u2010-\u2015] ?", "-", label_key(label))


def _header_key(header: str) -> str:
    """As for any header, but what parts two numbers is kept: 1-4 is not 14."""
    parted = re.sub(r"(?<=\d)[\s_,\-\[\]]+(?=\d)", "~", matching_key(header))
    return re.sub(r"[\s_,\-\[\]]+", "", parted)


def with_wide_headers(table: Table, section: TimedTable, strata: Strata, columns: Collection[str]) -> Table:
    """Reads cases[0-4] from a header such as cases_0-4 or, if the model has one stratified column, 0-4."""
    wanted, found = families(strata, columns), dict[str, str]()
    headers: dict[str, list[str]] = {}
    for header in table.header if wanted else ():
        headers.setdefault(_header_key(header), []).append(header)
    for bare, own in wanted.items():
        is_alone = len(wanted) == 1 and bare not in table and bare != getattr(section, "count", None)
        for stem in [section.columns.get(bare, bare), *[""] * is_alone]:
            if matched := _matched(table, headers, stem, own):
                found |= matched
                break
    if not found:
        return table
    renamed = table.keep(range(len(table)))
    renamed.form = table.form.model_copy(update={"columns": found | table.form.columns})
    return renamed


def _matched(table: Table, headers: Mapping[str, list[str]], stem: str, own: Sequence[Stratum]) -> dict[str, str]:
    found = {}
    for stratum in own:
        spelt = f"{stem}[{','.join(stratum.labels)}]"
        candidates = [spelt] if spelt in (fits := headers.get(_header_key(spelt), [])) else fits
        if len(candidates) > 1:
            raise InputError(f"{table.label} has several columns for {stratum.name!r}: {listing(candidates)}.")
        if candidates:
            found[stratum.name] = candidates[0]
    # The usual matching of headers ignores hyphens, and would read cases[14] from cases[1-4].
    taken = {*found, *table.form.columns}
    if misread := [each.name for each in own if each.name not in taken and each.name in table]:
        raise InputError(
            f"{table.label} has columns for some strata of {own[0].of!r}, but none for {listing(misread)}."
        )
    if len(set(found.values())) < len(found):
        raise InputError(f"The headers of {table.label} do not tell the strata apart. Write them as {own[0].name!r}.")
    used = {*found.values(), *table.form.columns.values(), *map(str, getattr(table.form, "sum_columns", {}).values())}
    unread = [h for h in table.header if h not in used and stem and re.match(rf"{re.escape(stem)}[\s_\[].", h, re.I)]
    if found and unread:
        text = f"{table.label}: {listing(unread)} is not read, as {own[0].of!r} has no such stratum in the model."
        table.note(Caution("strata_unmatched", f"{text} If it should count, add it to the model or to another column."))
    return found


def long_families(table: Table, section: TimedTable, strata: Strata, columns: Collection[str]) -> list[str]:
    """The bare names of the stratified columns that the table has whole, with a row for each stratum."""
    measures = set(map(plain, set(table.raw(section.names_from)))) if section.names_from else set()

    def is_given(name: str) -> bool:
        return name in table or plain(table.form.columns.get(name, name)) in measures

    wanted = families(strata, columns)
    return [bare for bare, own in wanted.items() if is_given(bare) and not any(is_given(each.name) for each in own)]


def as_asked(table: Table, strata: Strata, columns: Sequence[str]) -> list[str]:
    """For questions about a table: a stratified column of which it has no part goes by its bare name."""
    absent = {bare for bare, own in families(strata, columns).items() if not any(each.name in table for each in own)}
    names = (strata[name].of if name in strata and strata[name].of in absent else name for name in columns)
    return list(dict.fromkeys(names))


def require_families(table: Table, section: TimedTable, strata: Strata, columns: Collection[str]) -> None:
    for bare, own in families(strata, columns).items():
        if len(absent := [each.name for each in own if each.name not in table]) == len(own):
            raise InputError(
                f"{table.label} has no column {bare!r}, nor one for each stratum such as {own[0].name!r}. "
                f"{suggest(bare, filter(None, table.header))} The setting {section.key('columns')}.{bare} can name "
                "the header to use."
            )
        if absent:
            raise InputError(f"{table.label} has columns for some strata of {bare!r}, but none for {listing(absent)}.")


def label_column(table: Table, own: Sequence[Stratum], axis: int, taken: Collection[str]) -> str:
    """The header of a dimension's labels: by its name, or else the only column that holds most of them."""
    name, labels = own[0].dimensions[axis] or "stratum", {each.labels[axis] for each in own}
    if len(keys := set(map(matching_key, labels))) < len(labels):
        raise InputError(
            f"{table.label} cannot tell apart strata that differ only in case or spacing: {listing(labels)}."
        )
    if name in table or name in table.form.columns:
        return table.header_of(name)
    others = [header for header in table.other_headers(taken) if table.header.count(header) == 1]
    held = {header: set(map(matching_key, set(table.raw(header)) - {None, ""})) for header in others}
    found = [header for header in others if 2 * len(held[header] & keys) >= min(len(keys), len(held[header])) > 0]
    found = [header for header in found if held[header] == keys] or found
    if len(found) != 1:
        finding = f"has them in {listing(found)}" if found else "has no column of them"
        raise InputError(
            f"The model has {own[0].of!r} for each of {listing(labels)}, but {table.label} {finding}. "
            f"Name the one column of these labels as {table.form.key('columns')}.{name}."
        )
    return found[0]
