"""Words the question that an ambiguous table raises, with the exact lines that answer it."""

from collections.abc import Sequence

from epifit.data.form import TableFormat, toml_value
from epifit.errors import Ambiguous, Answer


def ask(form: TableFormat, finding: object, answers: Sequence[Answer], otherwise: str = "") -> Ambiguous:
    place = f"under [{form.section}]" if form.section else "to the settings"
    lines = [
        f"  {key} = {toml_value(value)}" + (f"  # {answer.meaning}" if k == 0 else "  # with the line above")
        for answer in answers
        for k, (key, value) in enumerate(answer.keys.items())
    ]
    how = f"Add {'this' if len(answers) == 1 else 'one of these'} {place}, or give it as --set {form.key('KEY')}=VALUE:"
    return Ambiguous("\n".join([f"{finding} {how}", *lines, otherwise]).rstrip(), str(finding), answers)
