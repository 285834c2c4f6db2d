"""Maps of traps and animals. The axes start at the traps' corner, so that a figure does not give the place away."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.lines import Line2D

from rdfit.data.trapping import trap_spacing
from rdfit.support.arrays import Array
from rdfit.support.figure_style import COLOURS, GREY, axes, legend, literal
from rdfit.support.fonts import legible

SHADES = LinearSegmentedColormap.from_list("centres", ["white", COLOURS[0]])
NUDGE = 0.12  # of the traps' spacing, by which each animal's captures are moved so that they do not hide another's


class Surface(NamedTuple):
    """Expected numbers of centres, at the middles of square cells."""

    points: Array
    amounts: Array
    spacing: float


class Map(NamedTuple):
    title: str
    traps: Array  # [trap, axis]
    animal: Array  # for each place, in order of animal and time
    places: Array  # captures or, with a surface, centres
    surface: Surface | None = None


@legible
def draw_maps(maps: Sequence[Map], ax: Any) -> Any:
    """The panels share the room of `ax`, and the first is returned."""
    n_columns = min(len(maps), 2 if len(maps) == 4 else 3)
    n_rows = -(-len(maps) // n_columns)
    ax = axes(ax, 5.2 if len(maps) == 1 else 0.9 + 2.1 * n_rows)
    figure = ax.figure
    panels = [ax]
    if len(maps) > 1:
        room = ax.get_subplotspec().subgridspec(n_rows, n_columns)
        ax.remove()
        panels = [axes(figure.add_subplot(room[divmod(number, n_columns)])) for number in range(len(maps))]
    shading = Normalize(0, 0)
    image = None
    for number, (own, panel) in enumerate(zip(maps, panels, strict=True)):
        corner = own.traps.min(axis=0)
        if own.surface:
            image = _draw_centres(panel, own, own.surface, corner, shading) or image
        else:
            _draw_moves(panel, own, corner)
        size = 5 if len(maps) == 1 and len(own.traps) < 300 else 3
        panel.plot(*(own.traps - corner).T, "+", color=GREY, markersize=size, markeredgewidth=0.7, zorder=1.5)
        panel.set_aspect("equal")
        panel.set_title(literal(own.title), fontsize=10)
        panel.set_xlabel("x (m)" if number + n_columns >= len(maps) else "")
        panel.set_ylabel("" if number % n_columns else "y (m)")
    if image:
        figure.colorbar(image, ax=panels, label="Centres of caught animals per ha", shrink=0.8)
    dot = Line2D([], [], marker="o", markersize=3.5, color=COLOURS[1], linestyle="none" if maps[0].surface else "-")
    cross = Line2D([], [], marker="+", color=GREY, linestyle="none")
    entries = [(cross, "trap"), (dot, "probable centre" if maps[0].surface else "one animal's captures")]
    legend(panels[0], entries, above_figure=True)
    return panels[0]


def _draw_moves(ax: Any, own: Map, corner: Array) -> None:
    animal = np.unique(own.animal, return_inverse=True)[1]
    angle = 2.4 * animal  # about the golden angle, which spreads any number evenly
    places = own.places - corner + NUDGE * trap_spacing([own.traps]) * np.column_stack([np.cos(angle), np.sin(angle)])
    colours = np.array(COLOURS[:6])[animal % 6]
    is_move = animal[1:] == animal[:-1]
    lines = np.stack([places[:-1], places[1:]], axis=1)[is_move]
    ax.add_collection(LineCollection(list(lines), colors=colours[1:][is_move].tolist(), linewidths=0.9, alpha=0.8))
    ax.scatter(*places.T, c=colours.tolist() or None, s=9, linewidths=0, zorder=3)


def _draw_centres(ax: Any, own: Map, surface: Surface, corner: Array, shading: Normalize) -> Any:
    ax.plot(*(own.places - corner).T, "o", color=COLOURS[1], markersize=3, markeredgewidth=0, zorder=3)
    is_seen = surface.amounts > 5e-3 * surface.amounts.max(initial=0.0)
    if not is_seen.any():
        return None
    points = surface.points[is_seen] - corner
    lowest = points.min(axis=0)
    cells = np.round((points - lowest) / surface.spacing).astype(int)
    per_hectare = np.zeros(cells.max(axis=0) + 1)
    np.add.at(per_hectare, tuple(cells.T), surface.amounts[is_seen] / surface.spacing**2 * 10_000)
    shading.vmax = max(shading.vmax or 0.0, per_hectare.max())
    edges = lowest - surface.spacing / 2, lowest + surface.spacing * (np.array(per_hectare.shape) - 0.5)
    extent = edges[0][0], edges[1][0], edges[0][1], edges[1][1]
    ax.use_sticky_edges = False
    return ax.imshow(per_hectare.T, origin="lower", extent=extent, cmap=SHADES, norm=shading, interpolation="bilinear")
