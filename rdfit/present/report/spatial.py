"""The parts of a report that are a spatial analysis's own."""

from collections.abc import Callable
from typing import Any

from rdfit.plots.panels import TooManyPanels
from rdfit.present.report import sections
from rdfit.present.report.banner import Point, on_the_models
from rdfit.present.report.methods import paragraph
from rdfit.results.selection.ranking import Ranking
from rdfit.spatial.fit import SpatialFit
from rdfit.support.errors import ModelError

ASSUMPTIONS = (
    "Centres are taken to stay in place and to be evenly spread over the mask, and ranges to be round. "
    "No test of those, or of the model's fit, was run."
)


def parts(ranking: Ranking) -> dict[str, Any]:
    best = ranking.best
    assert isinstance(best, SpatialFit)
    untested = Point(
        "Assumptions and fit not tested", ASSUMPTIONS, "Justify them from how the study was done, and say so."
    )
    text, references = paragraph(ranking, [_on_the_traps(best)], _on_the_likelihood(ranking, best))
    n_rows = -(-len(best._solution.design.sampled.trapping.grids[1]) // 3)
    height = 5.0 if not best._solution.design.sampled.trapping.grid else 0.9 + 2.1 * n_rows
    maps = [
        _figure(best.plot_captures, "The traps, and a line through each animal's captures.", height),
        _figure(best.plot_centres, "The probable centres of the animals that were caught, by the best model.", height),
        _figure(best.plot_detection, "Detection in one trap on one occasion, with a 95% band.", 3.2),
    ]
    banner = [untested, *on_the_models(ranking)]
    return {"banner": banner, "diagnosis": None, "maps": maps, "methods": text, "references": references}


def _figure(draw: Callable[..., Any], caption: str, height: float) -> dict[str, str] | None:
    try:
        return sections.figure(draw, caption, height)
    except (ModelError, TooManyPanels):  # too many grids or curves for a page
        return None


def _on_the_traps(best: SpatialFit) -> str:
    return f"We used {best._solution.design.sampled.trapping.describe()}."


def _on_the_likelihood(ranking: Ranking, best: SpatialFit) -> list[str]:
    shapes = " or ".join(dict.fromkeys(fit.model.detection for fit in ranking))
    derived = "The likelihood was conditional on capture, and density was derived from each animal's effective area."
    kind = "The likelihood was the full one, with a Poisson number of animals." if best.model._is_full else derived
    return [
        f"Detection fell with distance as a {shapes} function.".replace("a exp", "an exp"),
        best._on_the_mask(),
        kind,
    ]
