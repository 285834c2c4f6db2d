"""Headings and words of life and death. They raise a question, suggest its answer or spare one, and no more."""

import re

from rdfit.data.readers.cells import MISSING, NO, YES, key, word
from rdfit.support.arrays import Array

# Headings and words that raise a question, or suggest its answer.
SAYS_DEAD = re.compile(
    r"(is|found|trap)?(dead|died|deaths?|killed|mortality|removed|recovered|lost|loss)(oncapture|intrap)?"
    "|tot|mort|muerto"
)
SAYS_ALIVE = re.compile("released|alive|survived")
SAYS_FATE = re.compile(
    ".*(status|fate|outcome|disposition|event)|schicksal|verbleib|zustand|devenir|[eé]tat|estado|destino"
)
DEATH = (
    "dead|died|death|deceased|killed|mortality|euthani[sz]ed|tot|totfund|getötet|verendet|gestorben|morte?|morto"
    "|doa|euth|sacrificed|morta|muert[oa]|dood|död|død|martw[ya]|kuollut|死亡"
)
PHRASE_OF_DEATH = re.compile(
    rf"(.*[(,;/-] ?)?(found |trap |trouvée? )?({DEATH})( (in|on|at|by|during|im|dans|en|gefunden)\b.*| ?[(),:;.-].*)?"
    r"|.*[†✝✞✟].*|not released\b.*|(collected|kept|taken)( as| for)?( an?)? (voucher|specimen).*|voucher( specimen)?"
)
STATUS_OF_DEATH = re.compile(rf"d|.*\b({DEATH}|removed|not released|shot|harvested|(de)?predat(ed|ion))\b.*|lost")
SAYS_CAUSE = re.compile("caus|mort|death|necrops|ursache|oorzaak")
IS_OF_DEATHS = re.compile(  # the heading of their cause or their date
    "(caus|date|fecha).*(mort|death|dead|died|muerte)|(mort|death|dead|died).*(caus|type|source|date)"
    "|todes(ursache|datum)|necrops"
)
OF_A_DEATH = re.compile(
    rf"\b({DEATH}|carcass|remains|(road)?kill|harvest\w*|starv\w+|drowned|(de)?predat(ed|ion)|eaten|poached|shot"
    r"|hit by|mortalit[éà]|mortalidad)\b"
)
OF_A_FAILURE = re.compile(
    r"\b((de)?predated|abandoned|deserted|destroyed|flooded|trampled|failed|(eggs|chicks) gone)\b"
)
DENIAL = re.compile(r"\b(no|not|without|false|fawn|calf|cub|young|mother|battery|one|partial(ly)?|\d)\b")
NOT_FOUND = re.compile(r".*\b(missing|not (found|heard|located|seen)|no (signal|contact)|lost|unknown|censored)\b.*")
SIGHTED = re.compile(r"seen|(re-?)?sight(ed|ing)|observed")
FAILED = re.compile(r"1|fail(ed|ure)?|unsuccessful|(de)?predated|abandoned|deserted|destroyed|flooded|trampled")
# Words that need no question.
LIVING = "alive|live|living|ok|healthy|survived|released?( alive)?|processed|escaped"
CAUGHT = "(re-?)?(caught|captured?|trapped)|recap|retrap|new|ringed|ringing|banded|banding|marked|tagged|collared"
SAYS_CAUGHT = re.compile(f"{CAUGHT}|released?( alive)?|processed|escaped")  # an animal that is alive may be just seen
COLLAR_IS_OFF = re.compile(
    r"((collar|tag|transmitter) )?(off|shed|slipped|dropped( off)?|drop-?off|fall-?off)"
    r"|(collar|tag|transmitter|battery|equipment)[ -](fail(ed|ure)|removed|expired)"
)


def tells_of_a_death(text: str) -> bool:
    return bool(OF_A_DEATH.search(word(text))) and not DENIAL.search(word(text))


def says_of_life(heading: str) -> bool | None:
    """What a yes says under a heading such as `Dead? (Y/N)` or `trap_mort`: True for alive, and None if neither."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())
    if any(re.fullmatch(f"{DEATH}|morts|mortalities|deaths|collected|vouchered", text) for text in words):
        return False
    return True if any(map(SAYS_ALIVE.fullmatch, words)) else None


def death_words(name: str, levels: Array) -> list[str]:
    """Those that the heading and the words themselves suggest."""
    heading = key(name)
    words = {text: word(text) for text in levels if not text[:1].isdigit() or len(levels) < 100}
    if heading == "file":  # as a list of files or sheets has
        return [text for text in levels if says_of_life(text) is False or re.search("recover|losses", word(text))]
    if SAYS_DEAD.fullmatch(heading):
        return [text for text in levels if word(text) not in NO | MISSING]
    if IS_OF_DEATHS.search(heading):
        filled = [text for text in levels if word(text) not in NO | MISSING]
        return [text for text in filled if not re.fullmatch(f"none|{LIVING}", word(text))]
    is_flag = len(levels) < 10 and set(words.values()) <= YES | NO | MISSING
    if SAYS_ALIVE.fullmatch(heading) or (is_flag and says_of_life(name)):
        return [text for text, plain in words.items() if plain in NO]
    if is_flag and says_of_life(name) is False:
        return [text for text, plain in words.items() if plain in YES]
    pattern = STATUS_OF_DEATH if SAYS_FATE.fullmatch(heading) else PHRASE_OF_DEATH
    return [text for text, plain in words.items() if pattern.fullmatch(plain) or (heading, plain) == ("fate", "1")]
