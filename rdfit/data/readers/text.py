"""From a file's bytes to its lines."""

import codecs
import re
from pathlib import Path

from rdfit.data.limits import MAX_FILE_BYTES
from rdfit.data.readers.cells import normalised
from rdfit.data.readers.options import Reading
from rdfit.support.errors import listing

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip


def read_bytes(path: Path, reading: Reading) -> bytes:
    too_large = f"the file is above the limit of {MAX_FILE_BYTES // 2**20} MB. Merge equal histories with freq."
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise reading.fail(too_large)
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1 if not path.is_file() else -1)
    except OSError as error:
        raise reading.fail(f"cannot be read ({error.strerror}). Check the name and the folder.") from error
    if len(content) > MAX_FILE_BYTES:
        raise reading.fail(too_large)
    return content


def decode(content: bytes, given: str | None, reading: Reading) -> str:
    """Text with `\\n` line ends, in the `given` encoding or else whichever it seems to have."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise reading.fail("this is an old or password-protected Excel file. Save it as plain .xlsx or as CSV.")
    encoding = given or next((name for mark, name in MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError as error:
        raise reading.fail(f"{given!r} is not an encoding. Try 'utf-8', 'cp1252', 'cp1250' or 'mac_roman'.") from error
    except UnicodeError as error:
        if encoding:
            at = getattr(error, "start", 0)
            raise reading.fail(
                f"the text is damaged near byte {at}, or is not {encoding}. Save it as UTF-8."
            ) from error
        text = _legacy(content, reading)
    text = re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a\x00")
    if control := re.search(r"[\x00-\x08\x0e-\x1f]", text):
        row = text.count("\n", 0, control.start()) + 1
        reading.problem([row], "a control character: this is not a text file or an .xlsx workbook. Save it as CSV.")
        reading.check()
    if not text.strip():
        raise reading.fail("the file is empty.")
    return normalised(text)


def _legacy(content: bytes, reading: Reading) -> str:
    """Windows-1252 or Mac Roman: whichever makes more of the odd bytes into ordinary small letters."""
    odd = bytes(byte for byte in content[:200_000] if byte > 127)
    scores = {
        name: sum(c in "àáâäãåæçèéêëíîïñóôöõøúùûüß°µ" for c in odd.decode(name, "replace"))
        for name in ("cp1252", "mac_roman")
    }
    try:
        text = content.decode(guess := max(scores, key=scores.__getitem__))
    except UnicodeDecodeError:
        text = content.decode(guess := "mac_roman")
    odd_words = (word for word in re.findall(r'[^\s,;|"]{1,30}', text[:200_000]) if not word.isascii())
    reading.notes.append(
        f"{reading.source}: the text is not UTF-8, and was taken as {guess}, which gives "
        f"{listing(map(repr, dict.fromkeys(odd_words)), 3)}. If that is wrong, give encoding=, such as 'cp1250'."
    )
    return text


def without_comments(text: str, reading: Reading) -> tuple[str, dict[int, str]]:
    """The text with `/* ... */` blanked out, and the short comments by their line."""
    comments: dict[int, str] = {}
    kept, line, at = [], 1, 0
    while (start := text.find("/*", at)) >= 0:
        line += text.count("\n", at, start)
        end = text.find("*/", start + 2)
        if end < 0 or "/*" in text[start + 2 : end]:
            reading.problem([line], "a comment opens with /* and is not closed by */ before the next, or the end.")
            reading.check()
        body = text[start + 2 : end]
        if "\n" not in body and 0 < len(body.strip()) <= 40:
            comments.setdefault(line, body.strip())
        kept += [text[at:start], " " + "\n" * body.count("\n")]
        line, at = line + body.count("\n"), end + 2
    return "".join([*kept, text[at:]]), comments
