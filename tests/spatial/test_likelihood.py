"""The likelihoods beside a literal reading of their papers, where the features meet."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from spatial_oracle import hazard, one_session, over_periods

import rdfit
from rdfit.spatial.design import spatial_design
from rdfit.spatial.masks import Mesh
from rdfit.spatial.problem import SpatialProblem

NIGHTS = [3, 4, 3]
INTERVALS = [0.5, 2.0]
slow = pytest.mark.slow


def sheets(detector, seed):
    """Arbitrary captures in scattered traps, whose effort varies. Some traps are closed, and some animals lost."""
    rng = np.random.default_rng(seed)
    traps = pd.DataFrame(
        {"trap": [f"t{k}" for k in range(14)], "x": rng.uniform(0, 70, 14), "y": rng.uniform(0, 70, 14)}
    )
    traps = traps.assign(cover=rng.normal(size=14).round(2), bait=rng.choice(["oats", "nuts"], 14))
    effort = [rng.choice([0, 0.5, 1, 2], (14, n), p=[0.2, 0.2, 0.4, 0.2]) for n in NIGHTS]
    effort[1][:, 2] = 0
    listed = [pd.DataFrame(own, columns=[f"effort{s + 1}" for s in range(own.shape[1])]) for own in effort]
    rows = []
    for animal in range(45):
        near = np.exp(-((traps[["x", "y"]] - rng.uniform(0, 70, 2)) ** 2).sum(axis=1).to_numpy() / 600)
        own = {"id": f"a{animal}", "mass": round(rng.uniform(15, 35), 2), "sex": rng.choice(["F", "M"])}
        found = []
        for session, night in ((j, s) for j in range(rng.integers(2), 3) for s in range(NIGHTS[j])):
            caught = np.repeat(np.arange(14), rng.poisson(0.25 * near * effort[session][:, night]))
            caught = {"multi": caught[:1], "proximity": np.unique(caught), "count": caught}[detector]
            found += [own | {"session": session + 1, "occasion": night + 1, "trap": f"t{k}", "lost": 0} for k in caught]
        if found and animal % 7 == 0:
            found[-1]["lost"] = 1
        rows += found
    table = pd.concat([traps.join(own).assign(session=j + 1) for j, own in enumerate(listed)])
    return pd.DataFrame(rows), table, traps, effort


def literal(model, rows, traps, effort, detector, beta, points, hectares):
    """The log-likelihood and, unless that is the full one, the density in each session."""
    gaps = np.hypot(*(traps[["x", "y"]].to_numpy()[:, None] - points).transpose(2, 0, 1))

    def predictor(rate, **columns):
        return sum(own * columns.get(term, term == "Intercept") for (name, term), own in beta.items() if name == rate)

    def chances(animal, member, session, captures, is_lost):
        def hazards(night, marked):
            columns = {"mass": animal.mass, "sex[M]": animal.sex == "M", "c": marked, "mixture[2]": member}
            columns |= {"Time": night, f"session[{session + 1}]": 1, "I(mass > 25)": animal.mass > 25}
            columns |= {
                "cover": traps.cover.to_numpy()[:, None],
                "bait[oats]": (traps.bait == "oats").to_numpy()[:, None],
            }
            g0 = (np.exp if model.detection == "hazard-half-normal" else expit)(predictor("g0", **columns))
            own = hazard(model.detection, g0, np.exp(predictor("scale", **columns)), gaps)
            return own * effort[session][:, night, None]

        counts = np.zeros((NIGHTS[session], len(traps)), int)
        own = captures[captures.session == session + 1]
        np.add.at(counts, (own.occasion - 1, own.trap.str[1:].astype(int)), 1)
        return one_session(detector, hazards, counts, own.occasion.max() if is_lost and own.lost.any() else None)

    share = expit(predictor("pi")) if model.classes == 2 else 1.0

    def integral(animal, sessions, captures):
        total = 0.0
        for member, weight in enumerate([share, 1 - share][: model.classes]):
            found = [chances(animal, member, session, captures, captures.lost.any()) for session in sessions]
            chance, present = found[0], np.ones(1)
            if len(sessions) > 1:
                phi = expit(predictor("phi", **{"sex[M]": animal.sex == "M", "mass": animal.mass}))
                was_seen = np.isin([1, 2, 3], captures.session)
                recruitment = np.exp(predictor("recruitment"))
                chance, present = over_periods(found, was_seen, phi, recruitment, INTERVALS, captures.lost.any())
            total += weight * hectares * (chance if len(captures) else 1 - chance).sum()
        return total, present

    is_open, is_full = isinstance(model, rdfit.SpatialRobust), getattr(model, "likelihood", "") == "full"
    loglik, density = 0.0, np.zeros(3)
    for _, captures in rows.groupby(["id"] if is_open else ["id", "session"]):
        animal = captures.iloc[0]
        sessions = [0, 1, 2] if is_open else [animal.session - 1]
        area, present = integral(animal, sessions, captures[:0])
        log_density = predictor("density", Time=[0, 0.5, 2.5][sessions[0]], **{"sex[M]": animal.sex == "M"})
        loglik += np.log(integral(animal, sessions, captures)[0]) + (log_density if is_full else -np.log(area))
        density[sessions] += present / area
    for sex, session in ((sex, session) for sex in "FM" for session in range(3) if is_full):
        log_density = predictor("density", Time=[0, 0.5, 2.5][session], **{"sex[M]": sex == "M"})
        loglik -= np.exp(log_density) * integral(pd.Series({"sex": sex, "mass": 0}), [session], rows[:0])[0]
    return loglik, density


CASES = [
    ("multi", rdfit.Spatial(g0="~c + Time + bait", scale="~mass + sex")),
    pytest.param("proximity", rdfit.Spatial(g0="~cover + c", scale="~session", detection="exponential"), marks=slow),
    pytest.param("count", rdfit.Spatial(g0="~mixture", scale="~I(mass > 25) + mixture", classes=2), marks=slow),
    pytest.param("count", rdfit.Spatial(g0="~sex", density="~Time + sex", likelihood="full"), marks=slow),
    ("multi", rdfit.SpatialRobust(phi="~sex", g0="~c", detection="hazard-half-normal")),
    pytest.param("proximity", rdfit.SpatialRobust(phi="~mass", g0="~mixture + cover", classes=2), marks=slow),
]


@pytest.mark.parametrize(("detector", "model"), CASES)
def test_the_likelihood_and_the_density_are_those_of_the_papers(detector, model):
    from rdfit.engine.search import Optimum
    from rdfit.spatial.solution import SpatialSolution

    rows, table, traps, effort = sheets(detector, 1)
    data = rdfit.read(rows, traps=table, detector=detector, lost="lost", intervals=INTERVALS, groups="sex")
    design = spatial_design(model, data)
    problem = SpatialProblem(model, data, design, Mesh(60.0, 9.0, 8.0, 25.0))
    theta = problem.generic
    solution = SpatialSolution(problem, Optimum(problem.at(theta), True, 1, 1, [], []))
    masks = problem.survey.masks
    if not all(np.array_equal(masks[0], own) for own in masks):  # a trap was closed for a whole session
        cells = pd.DataFrame(np.unique(masks[0], axis=0), columns=["x", "y"])
        problem = SpatialProblem(model.replace(mask=cells), data, design, Mesh(None, 9.0, 8.0, 25.0))
        solution = SpatialSolution(problem, Optimum(problem.at(theta), True, 1, 1, [], []))
    beta = dict(zip(design.names, design.transform @ theta, strict=True))
    loglik, density = literal(model, rows, traps, effort, detector, beta, problem.survey.masks[0], 81 / 10_000)
    assert solution.loglik == pytest.approx(loglik, abs=2e-3)
    if "density" not in design.layout:
        np.testing.assert_allclose(solution.counted(theta)[0].sum(axis=0), density, rtol=1e-5)


@slow
def test_tiles_of_a_large_study_lose_nothing():
    study = rdfit.Study(secondary=[4], traps=rdfit.trap_grid("P16", 20))
    data = rdfit.simulate(study, density=30, g0=0.2, scale=12, seed=1)
    fit = rdfit.Spatial().fit(data)
    problem = fit._solution.problem
    assert problem.tiling.sizes.window < problem.survey.n_points / 2
    points = fit.mask[["x", "y"]].to_numpy()
    gaps = np.hypot(*(data.traps[["x", "y"]].to_numpy()[:, None] - points).transpose(2, 0, 1))
    each = hazard("half-normal", fit.estimates("g0").estimate[0], fit.estimates("scale").estimate[0], gaps)
    area = (1 - np.exp(-4 * each.sum(axis=0))).sum()
    loglik = 0.0
    for _, own in data.captures.groupby("id"):
        counts = np.zeros((4, len(each)), int)
        counts[own.occasion - 1, pd.Index(data.traps.trap).get_indexer(own.trap)] = 1
        loglik += np.log(one_session("multi", lambda *_: each, counts).sum() / area)
    assert fit.loglik == pytest.approx(loglik, abs=5e-3)


@slow
@pytest.mark.parametrize(
    ("detection", "g0", "scale", "nights"),
    [("half-normal", 0.1, 40, 5), ("exponential", 0.3, 12, 5), ("hazard-half-normal", 1.5, 12, 20)],
)
def test_a_finer_and_wider_mask_moves_density_by_under_half_a_percent(grid, detection, g0, scale, nights):
    study = rdfit.Study(secondary=[nights], traps=grid, detector="proximity")
    data = rdfit.simulate(study, density=10, g0=g0, scale=scale, detection=detection, seed=2)
    fit = rdfit.Spatial(detection=detection).fit(data)
    used = fit.mask.attrs
    finer = fit.model.replace(buffer=1.5 * used["buffer"], spacing=used["spacing"] / 2).fit(data, start=fit, starts=1)
    assert fit.estimates("density").estimate[0] == pytest.approx(finer.estimates("density").estimate[0], rel=0.005)
