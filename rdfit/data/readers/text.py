"""From a file's bytes to its lines."""

import re
from pathlib import Path

from rdfit.data.limits import MAX_FILE_BYTES
from rdfit.data.readers.cells import normalised
from rdfit.data.readers.reading import Reading
from rdfit.support.errors import listing

USUAL_ENCODINGS = (
    "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32",
    "cp1252", "cp1250", "cp1251", "mac-roman", "cp932", "cp949", "gb18030",
)  # fmt: skip


def read_bytes(path: Path, reading: Reading) -> bytes:
    try:
        with path.open("rb") as file:
            content = b"" if path.stat().st_size > MAX_FILE_BYTES else file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise reading.fail(f"cannot be read ({error.strerror}). Check the name and the folder.") from error
    if max(len(content), path.stat().st_size) > MAX_FILE_BYTES:
        raise reading.fail(f"the file is above the limit of {MAX_FILE_BYTES // 2**20} MB. Merge equal rows with freq.")
    return content


def decode(content: bytes, reading: Reading) -> str:
    """Text with `\\n` line ends."""
    import chardet

    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise reading.fail("this is an old or password-protected Excel file. Save it as plain .xlsx or as CSV.")
    content = content.removesuffix(b"\x1a")  # DOS's end of file
    given = reading.given.encoding
    encoding = given or chardet.detect(content, max_bytes=MAX_FILE_BYTES, include_encodings=USUAL_ENCODINGS)["encoding"]
    if not encoding:
        raise reading.fail("this is not a text file or an .xlsx workbook. Save it as CSV, or give its encoding=.")
    try:
        text = content.decode(encoding)
    except (LookupError, UnicodeError) as error:
        raise reading.fail(f"the text cannot be read as {encoding} ({error}). Save it as UTF-8.") from error
    text = normalised(re.sub(r"\r+\n|\r", "\n", text))
    if not text.strip():
        raise reading.fail("the file is empty.")
    is_plain = text.isascii() and not encoding.lower().startswith("utf")  # it shows no encoding, so none is guessed
    reading.choose("encoding", "utf-8" if is_plain else encoding.lower(), "as the text shows")
    if not given and not encoding.lower().startswith("utf") and not text.isascii():
        words = dict.fromkeys(word for word in re.findall(r'[^\s,;|"]{1,30}', text[:200_000]) if not word.isascii())
        reading.say(f"the text is read as {encoding}, which gives {listing(map(repr, words), 3)}; see encoding=.")
    return text
