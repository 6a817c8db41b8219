"""Reads a laboratory's words for its results. Only a whole cell is matched, as "not detected" holds "detected"."""

import re
import unicodedata
from typing import Any

from epifit.data.tables import Table
from epifit.families.hospital.records.labels import is_error
from epifit.families.hospital.records.settings import Result, SwabsFormat, flag

# English, French, German, Spanish, Portuguese, Italian, Dutch, the Nordic languages, Polish, Czech, Romanian, Hungarian
# and Greek. "ND" is absent on purpose: it means "not detected" in one laboratory and "not done" in the next.
_WORDS: dict[Result, str] = {
    "positive": """positive, pos, +, +ve, 1, true, yes, detected, reactive, weak positive, weakly positive, positif,
        détecté, détectée, oui, vrai, positiv, nachgewiesen, nachweisbar, reaktiv, ja, wahr, positivo, positiva,
        detectado, detectada, detectable, detetado, detetável, detectável, sí, sim, verdadero, verdadeiro, rilevato,
        rilevata, rilevabile, vero, positief, aangetoond, gedetecteerd, waar, positivt, påvist, påvisad, påvisat,
        positiivinen, dodatni, pozytywny, wykryto, pozitivní, pozitiv, θετικό""",
    "negative": """negative, neg, -, -ve, 0, false, no, not detected, undetected, none detected, non reactive,
        nonreactive, not reactive, négatif, non détecté, non détectée, non, faux, negativ, nicht nachgewiesen,
        nicht nachweisbar, nicht reaktiv, nein, falsch, negativo, negativa, no detectado, no detectada, no detectable,
        não detectado, não detetado, não detetável, não detectável, não, falso, non rilevato, non rilevata,
        non rilevabile, negatief, niet aangetoond, niet gedetecteerd, nee, onwaar, negativt, ikke påvist, ej påvisad,
        ej påvisat, negatiivinen, ujemny, negatywny, nie wykryto, negativní, αρνητικό""",
    "none": """inconclusive, invalid, indeterminate, void, pending, equivocal, borderline, cancelled, canceled,
        rejected, insufficient, not done, not tested, not performed, no result, unknown, +/-, ±, ?, ., --, na, n/a,
        n.a., nan, null, missing, <na>, indéterminé, invalide, douteux, équivoque, ininterprétable, non concluant,
        en attente, en cours, non réalisé, annulé, ungültig, grenzwertig, fraglich, unklar, nicht auswertbar,
        ausstehend, nicht durchgeführt, storniert, indeterminado, inválido, no concluyente, dudoso, pendiente,
        no realizado, inconclusivo, pendente, indeterminato, non valido, dubbio, in corso, non eseguito, ongeldig,
        onbepaald, dubieus, niet te beoordelen, inkonklusiv, ogiltig, ugyldig, nierozstrzygający""",
}


def _plain(word: str) -> str:
    """Without case, accents, a final stop, or the way in which words are joined."""
    letters = (each for each in unicodedata.normalize("NFKD", word.casefold()) if not unicodedata.combining(each))
    text = re.sub(r"[\s_]+|(?<=\w)-(?=\w)", " ", "".join(letters).replace("\u2013", "-")).strip().removeprefix("'")
    return re.sub(r"(?<=\d)[.,]0+$|(?<=\w)\.$", "", text)


_KNOWN = {_plain(word): result for result, words in _WORDS.items() for word in words.split(",")}


def read_results(table: Table, form: SwabsFormat) -> list[Result]:
    texts = [_text(cell) for cell in table.raw("result")]
    words = {text: _plain(text) for text in dict.fromkeys(texts)}
    known: dict[str, Result] = {"": "none", **_KNOWN}
    known |= {word: "none" for text, word in words.items() if is_error(text)}
    if "+" not in words.values() and any(known.get(word) == "negative" for word in words.values() if word != "-"):
        del known["-"]  # beside a word for negative, a dash may well mark a blank
    known |= {_plain(_text(word)): "none" for word in form.missing}
    known |= {_plain(word): result for word, result in form.results.items()}
    if unknown := [text for text, word in words.items() if word not in known]:
        shown = [text for text in unknown if len(text) <= 200][:10]
        others = f" (unknown values: {len(unknown):,})" if len(unknown) > 1 else ""
        cause = (
            f"{unknown[0]!r:.80} is not positive or negative in any spelling that is known{others}. Say what each "
            f"means with {flag(form.key('results'), form.results | dict.fromkeys(shown, 'MEANING'))}, where MEANING "
            "is positive, negative or none (left out)"
        )
        raise table.error(texts.index(unknown[0]), cause, "result")
    return [known[words[text]] for text in texts]


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell)
