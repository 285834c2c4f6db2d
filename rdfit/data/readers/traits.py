"""Columns that plainly describe the animal: its sex, its age and its species.

These lists only spare a question, or raise one. A column that is on none of them is judged by its cells.
"""

import re
from collections.abc import Collection
from difflib import SequenceMatcher

from rdfit.data.not_known import FEMALE, MALE, labels_of_gaps
from rdfit.data.readers.cells import MISSING, key, word

SEX_HEADING = re.compile(r"sex[eo]?|gender|geschlecht|geslacht|sesso|kön|kjønn|køn|płeć|пол|性別|性别")
UNSEXED = {*MISSING, "u", "unk", "unknown", "x", "i", "ind", "j", "juv", "juvenile", "unbekannt", "inconnu"}
AGE_HEADING = re.compile(r"(first|initial|life)?(age|stage|alter|âge|edad|idade|età)(class|group|at\w+)?\d*")
CONDITION_HEADING = re.compile(
    r"(body|size)?(mass|weight|length)"
    r"|(re)?pro(d|ductive)\w*|breed\w*|pregnan\w*|lactat\w*|testes|nipples|vagina|condition|morph|cohort"
)
CHANGING_HEADING = re.compile(r"(body)?(mass|weight)(\(?k?g\)?)?|age(in)?\(?(years?|yrs?|months?|weeks?|days?)\)?")
AGE = re.compile(r"a|j|sa|ad(ult)?|juv(enile)?|sub-?ad(ult)?|imm(ature)?|young|yearling|chick|pull(us)?|a?hy|a?sy|u")
SPECIES_HEADING = re.compile(
    r"(species|spp?|taxon|taxa|spec)(id|code|name)?([(/?].*)?|species.*"
    r"|(scientific|latin|common|vernacular)name|animaltype|organism"
    r"|(tier|vogel)?art|artname|esp[eè]ces?|esp[eé]cies?|specie|soort|gatunek|druh|laji|вид|種名?|物种"
)
HEADINGS = (SEX_HEADING, AGE_HEADING, CONDITION_HEADING, SPECIES_HEADING)
BINOMIAL = re.compile(r"[A-Z]([a-z]{2,}|\.)[ _][a-z]{2,}(us|a|um|is|i|ae|or|es|ns|x|o|ps|on|er)( [a-z]{4,})?")
KIND_OF_ANIMAL = re.compile(
    r".*\b(mouse|mice|vole|shrew|rat|woodrat|squirrel|chipmunk|dormouse|lemming|hare|rabbit|bat|weasel|stoat|marten|fox"
    r"|possum|opossum|tit|warbler|finch|chaffinch|sparrow|thrush|robin|wren|blackbird|blackcap|bunting|swallow|martin"
    r"|flycatcher|chickadee|gull|tern|duck|mallard|teal|goose|owl|frog|toad|newt|salamander|lizard|skink|gecko|snake"
    r"|turtle|trout|salmon|char|perch|pike|bass|souris|campagnol|mulot|musaraigne|mésange|fauvette|ratón|topillo"
    r"|musaraña)\b.*|\w*(maus|meise|fink|drossel|grasmücke|frosch|kröte|molch|eidechse|forelle|muis|mees)"
)
ALPHA_CODE = re.compile(r"[A-Z]{4}")


def is_sex(heading: str, levels: Collection[str]) -> bool:
    words = set(map(word, levels)) - UNSEXED
    words -= set(labels_of_gaps(words))
    return bool(SEX_HEADING.fullmatch(key(heading)) or (words & MALE and words & FEMALE and words <= MALE | FEMALE))


def sex_of(text: str) -> str | None:
    """One spelling for each sex, or None where it is unknown or doubted."""
    plain = word(text)
    if plain in UNSEXED or labels_of_gaps([plain], is_sex=True):
        return None
    return "m" if plain in MALE else "f" if plain in FEMALE else plain[0]


def is_age(heading: str, levels: Collection[str]) -> bool:
    return bool(AGE_HEADING.fullmatch(key(heading))) or all(AGE.fullmatch(word(level)) for level in levels)


def is_trait(heading: str, levels: Collection[str]) -> bool:
    """Whether it is the sex, the age or the condition, and so no place."""
    return is_sex(heading, levels) or is_age(heading, levels) or bool(CONDITION_HEADING.fullmatch(key(heading)))


def is_species(heading: str, levels: Collection[str]) -> bool:
    """By its heading, or as its cells are Latin names, codes of four capitals, or mostly names of common animals."""
    are_names = all(map(BINOMIAL.fullmatch, levels)) or (len(levels) > 1 and all(map(ALPHA_CODE.fullmatch, levels)))
    are_names = are_names or 2 * sum(bool(KIND_OF_ANIMAL.fullmatch(word(level))) for level in levels) > len(levels)
    return bool(SPECIES_HEADING.fullmatch(key(heading))) or (are_names and len(levels) > 0)


def names_a_species(text: str) -> bool:
    return bool(BINOMIAL.fullmatch(text) or ALPHA_CODE.fullmatch(text) or KIND_OF_ANIMAL.fullmatch(word(text)))


def synonyms(label: str, heading: str, levels: Collection[str]) -> list[str]:
    """The other levels that may name the same sex or species, or be a slip for the label.

    >>> synonyms("F", "sex", ["F", "M", "female"]), synonyms("PELE", "species", ["PEMA", "P. leucopus"])
    (['female'], ['P. leucopus'])
    """
    if is_sex(heading, levels):
        return [
            own for own in levels if own != label and any({word(own), word(label)} <= sex for sex in (MALE, FEMALE))
        ]
    is_alike = _is_same_species if is_species(heading, levels) else _is_same_label
    return [level for level in levels if level != label and is_alike(level, label)]


def _is_same_label(one: str, other: str) -> bool:
    """Also as `Ash grid` is for `Ash`."""
    one, other = (re.sub(r"(?i)\b(grid|plot|site|transect)\b", "", text) for text in (one, other))
    return bool(one.strip()) and is_a_slip(one, other)


def _is_same_species(one: str, other: str) -> bool:
    """Also as `cf. PELE` and `PELE juv` are, and long names that differ in one letter."""
    shorter, longer = sorted((re.findall(r"[^\W_]+", text.casefold()) for text in (one, other)), key=len)
    is_within = bool(shorter) and set(shorter) < set(longer)
    is_misspelt = len(one) > 7 and SequenceMatcher(None, one.casefold(), other.casefold()).ratio() > 0.9
    return is_within or is_misspelt or is_a_slip(one, other) or _abbreviates(one, other) or _abbreviates(other, one)


def is_a_slip(one: str, other: str) -> bool:
    """Whether two labels differ only in spaces, a question mark or the like, or in the order of two letters."""
    one, other = (re.sub(r"[\s?*()_.]|(?<=\w)-(?=\w)", "", text.casefold()) for text in (one, other))
    differing = [at for at, (left, right) in enumerate(zip(one, other, strict=False)) if left != right]
    if len(one) != len(other) or not differing:
        return one == other
    at = differing[0]
    is_swap = differing == [at, at + 1] and one[at : at + 2] == other[at : at + 2][::-1]
    return is_swap and len(one) > 3 and one[at : at + 2].isalpha()


def _abbreviates(short: str, full: str) -> bool:
    """As `PELE`, `P. leucopus` and `Peromyscus_leucopus` do `Peromyscus leucopus`, and one another."""
    names, parts = (re.findall(r"[^\W\d_]+", text.casefold()) for text in (full, short))
    if len(parts) == 1 and len(parts[0]) in (4, 6):
        parts = [parts[0][: len(parts[0]) // 2], parts[0][len(parts[0]) // 2 :]]
    if len(names) != 2 or len(parts) != 2:
        return False
    is_same_genus = names[0].startswith(parts[0]) or (len(names[0]) == 1 and parts[0].startswith(names[0]))
    return is_same_genus and names[1].startswith(parts[1])
