"""Labels in scripts that matplotlib's font lacks."""

import warnings
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec

from matplotlib import font_manager
from matplotlib.text import Text

from rdfit.support.errors import RdfitWarning, listing

Arguments = ParamSpec("Arguments")


def legible(plot: Callable[Arguments, Any]) -> Callable[Arguments, Any]:
    """Gives each label of a plot any further fonts that it needs, and warns if the machine has none."""

    @wraps(plot)
    def drawn(*values: Arguments.args, **options: Arguments.kwargs) -> Any:
        ax, unreadable = plot(*values, **options), []
        for text in (text for text in ax.figure.findobj(Text) if not text.get_text().isascii()):
            families = list(text.get_fontfamily())
            for character in dict.fromkeys(text.get_text().replace("\n", "")):
                if not any(_has(_file(family), character) for family in families):
                    families += [found] if (found := _family_with(character)) else []
                    unreadable += [] if found else [text.get_text()]
            text.set_fontfamily(families)
        if unreadable:
            message = f"No installed font can draw {listing(map(repr, dict.fromkeys(unreadable)), 3)}."
            warnings.warn(f"{message} Install one for that script, such as Noto Sans.", RdfitWarning, stacklevel=2)
        return ax

    return drawn


def _file(family: str) -> str:
    return font_manager.findfont(font_manager.FontProperties(family=[family]))


def _has(file: str, character: str) -> bool:
    try:
        font = font_manager.get_font(file)
    except (OSError, RuntimeError):
        return False
    return bool(font.scalable and font.get_char_index(ord(character)))


@cache
def _family_with(character: str) -> str | None:
    """The "Last Resort" font has a placeholder for every character."""
    fonts = [font for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name]
    fonts = sorted(
        (font for font in fonts if font.weight == 400), key=lambda font: ("Sans" not in font.name, font.name)
    )
    return next(
        (font.name for font in fonts if _has(font.fname, character) and _has(_file(font.name), character)), None
    )
