import pytest

import rdfit


@pytest.fixture(scope="session")
def grid():
    return rdfit.trap_grid("F6", 20)


@pytest.fixture(scope="session")
def voles(grid):
    """Simulated: two sexes in two sessions, with 12 and 8 a hectare."""
    study = rdfit.Study(secondary=[4, 4], traps=grid, groups={"sex": ["F", "M"]}, covariates={"mass": range(15, 35)})
    return rdfit.simulate(study, density={"F": 12, "M": 8}, g0=0.25, scale=15, seed=1)
