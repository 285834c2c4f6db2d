"""What the benchmarks share: running in parallel, and printing tables or putting them into the manual."""

import argparse
import multiprocessing
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from rdfit import RdfitWarning

DOCS = Path(__file__).parent.parent / "docs"
warnings.simplefilter("ignore", RdfitWarning)


def parallel(work: Callable[[Any], Any], tasks: Iterable[Any]) -> list[Any]:
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(work, tasks))


def table(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [head, ["---"] * len(head), *rows])


def main(description: str | None, parts: dict[str, Callable[[], str]]) -> None:
    """Each part has a marked place, `<!-- name -->` to `<!-- /name -->`, in a page of the manual."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--write", action="store_true", help="also replace the figures in the manual")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {sorted(unknown)[0]}")
    for name in arguments.parts or parts:
        text = parts[name]()
        print(f"\n<!-- {name} -->\n{text}\n<!-- /{name} -->", flush=True)
        if arguments.write:
            place(name, text)


def place(name: str, text: str) -> None:
    for page in DOCS.rglob("*.md"):
        before = page.read_text(encoding="utf-8")
        if found := re.search(f"(?s)<!-- {name} -->(.*)<!-- /{name} -->", before):
            page.write_text(f"{before[: found.start(1)]}\n\n{text}\n\n{before[found.end(1) :]}", encoding="utf-8")
