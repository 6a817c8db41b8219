"""Chooses among a workbook's sheets."""

from collections.abc import Callable, Collection

from epifit.data.form import TableFormat, toml_value
from epifit.data.workbooks.merges import TOP_ROWS, HeaderTest, Rows
from epifit.errors import Ambiguous, Answer, InputError, suggest


def choose_sheet(
    names: list[str],
    hidden: Collection[str],
    read: Callable[[str, int | None], Rows],
    label: str,
    form: TableFormat,
    is_header: HeaderTest,
) -> tuple[str, Rows]:
    """The sheet that is named, or else the only one that fits, and its rows. `read` takes the most rows wanted."""
    if form.sheet is not None:
        if form.sheet in names and (rows := read(form.sheet, None)):
            return form.sheet, rows
        others = [name for name in names if name != form.sheet]
        cause = f"has no sheet {form.sheet!r} with data, which {form.key('sheet')} names"
        raise InputError(f"{label} {cause}. {suggest(form.sheet, others)}")
    if len(names) == 1:
        return names[0], read(names[0], None)
    try:
        tops = {name: rows[:TOP_ROWS] for name in names if (rows := read(name, TOP_ROWS))}
    except InputError as error:
        raise InputError(f"{error} If the table is on another sheet, name it with {form.key('sheet')}.") from None
    fitting = [name for name, rows in tops.items() if any(is_header(row) for _, row in rows)] or list(tops)
    # A hidden sheet is most often an old copy or a list for a menu.
    fitting = [name for name in fitting if name not in hidden] or fitting
    if len(fitting) > 1:
        fitting.sort(key=lambda name: -len(tops[name]))
        shown = ", ".join(name + " (hidden)" * (name in hidden) for name in tops)
        finding = f"{label} has several sheets: {shown}."
        raise Ambiguous(
            f"{finding} Name one with the setting {form.key('sheet')} = {toml_value(fitting[0])}.",
            finding,
            [Answer(f"the sheet {name!r}", {"sheet": name}) for name in fitting],
        )
    return (fitting[0], read(fitting[0], None)) if fitting else ("", [])
