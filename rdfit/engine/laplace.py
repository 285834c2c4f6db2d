"""Laplace's approximation, for random effects that many records share (Skaug and Fournier 2006).

Some coefficients of an objective f are the values b = sigma u of random effects, with u standard normal. With

    g(u) = f(b = sigma u) + u'u / 2,  least at the mode u*,  and  A = g''(u*) = I + S H S,

the negative log-likelihood is about g(u*) + log det(A) / 2. H is the Hessian of f in b, and S the diagonal matrix of
each value's sigma. The first part's gradient needs no derivative of u*, as g is level there. The second's does.

With overdispersion, f is divided by c-hat before the effects are integrated out, so that sigma does not take up what
c-hat explains. The result is multiplied by c-hat again, and so is used like any other model's.

The approximation takes vectors as long as the objective's, and ignores their b.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rdfit.engine.levels import Levels
from rdfit.engine.newton import noise
from rdfit.engine.objective import Objective
from rdfit.engine.point import Curvature, Point
from rdfit.support.arrays import Array

SETTLED = 1e-10  # a shorter step in u has reached the mode
MAX_STEPS = 200
STEP = 2e-5  # for differences of the determinant's gradient


@dataclass(frozen=True)
class Marginal(Point):
    """The approximation at a point whose b are the predicted values. In them, the Hessian is the identity."""

    carried: Array  # [theta, theta]: how the coefficients and the predictions move with the coefficients
    conditional: Array  # [theta, theta]: the covariance of the values, were the coefficients known
    precision: Array  # [theta, theta]: of the coefficients and u together
    effective: float  # how many parameters the values amount to

    def joint(self, curvature: Curvature) -> Curvature:
        """With the covariance of the coefficients and the prediction errors together (Kass and Steffey 1989)."""
        covariance = self.carried @ curvature.covariance @ self.carried.T + self.conditional
        return replace(curvature, covariance=covariance, flat=np.linalg.qr(self.carried @ curvature.flat)[0])


@dataclass(frozen=True)
class _Mode:
    theta: Array
    u: Array
    value: float  # of the approximation
    gradient: Array  # [coefficient]: of g
    determinant_gradient: Array  # with that of any corrections
    columns: Array  # [value, theta]: the rows of f's Hessian that belong to b
    a: Array
    inverse: Array  # of A
    direct: Array  # [theta, coefficient]: how f's arguments move with the coefficients while u is held
    pull: Array  # [value, coefficient]: the derivative of g' by the coefficients
    drift: Array  # [value, coefficient]: that of u*


class Laplace:
    """`owners` has, for each value, the position of its sigma. The values are the last coefficients.

    Effects that have `levels` are corrected by quadrature.
    """

    def __init__(self, objective: Objective, owners: Array, levels: Sequence[Levels] = (), c_hat: float = 1.0) -> None:
        self.objective = objective
        self.owners = owners
        self.size = objective.size
        self.levels = levels
        self.c_hat = c_hat
        self.b = slice(self.size - len(owners), self.size)
        self.coefficients = slice(self.b.start)
        self.membership = (owners[:, None] == np.arange(self.b.start)).astype(float)  # [value, coefficient]
        # Where no record depends on two of the values, H is diagonal, and one direction serves for them all.
        self.is_diagonal = len(levels) == 1 and levels[0].values == self.b
        self._last: _Mode | None = None  # where the next search for a mode starts

    def _filled(self, theta: Array, u: Array) -> Array:
        return np.append(theta[: self.b.start], theta[self.owners] * u)

    def _columns(self, theta: Array) -> tuple[float, Array, Array]:
        """The value, the gradient, and the rows of the Hessian that belong to b."""
        every = np.eye(self.size)
        b = self.b
        if self.is_diagonal:
            value, gradient, rows = self.objective.columns(theta, np.vstack([every[: b.start], every[b].sum(axis=0)]))
            columns = np.hstack([rows[:-1, b].T, np.diag(rows[-1, b])])
        else:
            value, gradient, columns = self.objective.columns(theta, every[b])
        return value / self.c_hat, gradient / self.c_hat, columns / self.c_hat

    def _eigh(self, a: Array) -> tuple[Array, Array]:
        return (np.diag(a), np.eye(len(a))) if self.is_diagonal else np.linalg.eigh(a)

    def _product(self, one: Array, other: Array) -> Array:
        """Of two `[value, value]` matrices."""
        return one * other if self.is_diagonal else one @ other

    def _padded(self, by_coefficient: Array) -> Array:
        return np.pad(by_coefficient, (0, len(self.owners)))

    def _a(self, sigmas: Array, columns: Array) -> Array:
        hessian = np.nan_to_num(columns[:, self.b])
        return np.eye(len(sigmas)) + sigmas[:, None] * (hessian + hessian.T) / 2 * sigmas

    def _find_mode(self, theta: Array) -> Array | None:
        """Newton's method, which keeps an old Hessian for as long as that converges quickly."""
        sigmas = theta[self.owners]
        last = self._last

        def g(u: Array) -> tuple[float, Array]:
            value, gradient = self.objective.gradient(self._filled(theta, u))
            return value / self.c_hat + u @ u / 2, sigmas * gradient[self.b] / self.c_hat + u

        u = (
            np.zeros(len(sigmas))
            if last is None
            else (last.u + last.drift @ (theta - last.theta)[self.coefficients]).clip(-6, 6)
        )
        value, slope = g(u)
        if not np.isfinite(value):
            u = 0 * u
            value, slope = g(u)
        if not np.isfinite(value):
            return None
        inverse = None
        before = np.inf
        for count in range(MAX_STEPS):
            if inverse is None:
                columns = last.columns if last and not count else self._columns(self._filled(theta, u))[2]
                values, vectors = self._eigh(self._a(sigmas, columns))
                inverse = self._product(vectors / np.abs(values).clip(0.1), vectors.T)
                before = np.inf
            step = -inverse @ slope
            length = np.abs(step).max()
            if length < SETTLED or (length < 1e-7 and length > before / 2):  # the second is rounding error
                return u + step
            step *= min(1.0, 2 / max(np.abs(sigmas * step).max(), 1e-300))
            for _ in range(20):
                found = g(u + step)
                if found[0] < value + 10 * noise(value):
                    break
                step *= 0.3
            else:
                return None
            u = u + step
            (value, slope) = found
            inverse = inverse if length < 0.4 * before else None
            before = length
        return None

    def _mode(self, theta: Array) -> _Mode | None:
        last = self._last
        if last is not None and np.array_equal(theta[: self.b.start], last.theta[: self.b.start]):
            return last
        u = self._find_mode(theta)
        if u is None:
            return None
        sigmas = theta[self.owners]
        theta = self._filled(theta, u)
        b = self.b
        value, gradient, columns = self._columns(theta)
        a = self._a(sigmas, columns)
        values, vectors = self._eigh(a)
        if not np.isfinite(value) or values.min() <= 0:
            return None
        inverse = self._product(vectors / values, vectors.T)
        direct = np.eye(self.size, b.start)
        direct[b] = u[:, None] * self.membership
        pull = sigmas[:, None] * (columns @ direct) + gradient[b, None] * self.membership
        drift = -inverse @ pull
        directions = np.zeros((len(u), self.size))
        # d log det A = trace(S A^-1 S dH) + 2 trace(A^-1 S H dS), and S A^-1 S is the sum of v v' over these.
        directions[:, b] = (sigmas[:, None] * vectors / np.sqrt(values)).T
        directions = directions.sum(axis=0, keepdims=True) if self.is_diagonal else directions
        carried = self._carried(direct, sigmas, drift)
        bending = self.objective.bending(theta, directions)
        through_h = bending @ carried / (2 * self.c_hat)
        through_s = (inverse * sigmas * columns[:, b].T).sum(axis=1) @ self.membership
        value += u @ u / 2 + np.log(values).sum() / 2
        slope = through_h + through_s
        for levels in self.levels:
            correction, change = self._correction(levels, theta, u, np.diag(a), gradient, bending, carried)
            value += correction
            slope += change
        self._last = _Mode(theta, u, value, gradient @ direct, slope, columns, a, inverse, direct, pull, drift)
        return self._last

    def _correction(
        self, levels: Levels, theta: Array, u: Array, a: Array, gradient: Array, bending: Array, carried: Array
    ) -> tuple[float, Array]:
        """The sum over one effect's levels of -log I_l - g_l(u*) - log(a_l) / 2, and its gradient."""
        own = slice(levels.values.start - self.b.start, levels.values.stop - self.b.start)
        position = self.owners[own.start]
        sigma = theta[position]
        u = u[own]
        a = a[own]
        if not sigma:
            return 0.0, np.zeros(self.b.start)
        value, of_integrals, by_sigma = levels.log_ratio(theta, sigma, u, a, self.c_hat)
        of_modes = gradient.copy()
        of_modes[levels.values] = 0.0
        if not self.is_diagonal:  # otherwise this is the direction of the determinant's own bending
            direction = np.zeros((1, self.size))  # no record has two levels, so one direction serves for all
            direction[0, levels.values] = sigma / np.sqrt(a)
            bending = self.objective.bending(theta, direction)
        of_curvatures = bending / (2 * self.c_hat)
        change = (of_integrals - of_modes - of_curvatures) @ carried
        change[position] += by_sigma - gradient[levels.values] @ u - ((a - 1) / a).sum() / sigma
        return value, change

    def _carried(self, direct: Array, sigmas: Array, drift: Array) -> Array:
        return direct + np.vstack([np.zeros((self.b.start, self.b.start)), sigmas[:, None] * drift])

    def gradient(self, theta: Array) -> tuple[float, Array]:
        mode = self._mode(theta)
        if mode is None:
            return np.inf, 0 * theta
        return self.c_hat * mode.value, self.c_hat * self._padded(mode.gradient + mode.determinant_gradient)

    def at(self, theta: Array) -> Point:
        """Good enough for Newton's steps: the Hessian leaves out how H changes, which is a few percent of it."""
        mode = self._mode(theta)
        if mode is None:
            return Point(theta, np.inf, 0 * theta, np.eye(self.size))
        return self._point(mode, self._determinant_in_sigma(mode))

    def exact(self, theta: Array) -> Point:
        """The determinant's Hessian is a difference of its exact gradients."""
        mode = self._mode(theta)
        if mode is None:
            return Point(theta, np.inf, 0 * theta, np.eye(self.size))
        hessian = np.zeros((self.b.start, self.b.start))
        for position in range(self.b.start):
            self._last = mode
            step = STEP * (np.arange(self.size) == position)
            moved = self._mode(theta + step)
            hessian[position] = (moved.determinant_gradient - mode.determinant_gradient) / STEP if moved else 0.0
        self._last = mode
        return self._point(mode, (hessian + hessian.T) / 2)

    def _determinant_in_sigma(self, mode: _Mode) -> Array:
        """The Hessian of log det(A) / 2 if H stayed as it is."""
        h = mode.columns[:, self.b]
        inverse = mode.inverse
        sigmas = mode.theta[self.owners]
        one_side = self._product(inverse * sigmas, h)
        by_value = inverse * h - one_side * one_side.T - inverse * self._product(h * sigmas, one_side)
        return self.membership.T @ by_value @ self.membership

    def _point(self, mode: _Mode, of_determinant: Array) -> Marginal:
        sigmas = mode.theta[self.owners]
        of_fixed = self.objective.columns(mode.theta, np.eye(self.b.start, self.size))[2] / self.c_hat
        whole = np.vstack([of_fixed, mode.columns])
        hessian = mode.direct.T @ whole @ mode.direct + mode.pull.T @ mode.drift + of_determinant
        hessian = (hessian + hessian.T) / 2
        across = -mode.a @ mode.drift
        carried = np.zeros((self.size, self.size))
        carried[:, self.coefficients] = self._carried(mode.direct, sigmas, mode.drift)
        return Marginal(
            theta=mode.theta,
            value=self.c_hat * mode.value,
            gradient=self.c_hat * self._padded(mode.gradient + mode.determinant_gradient),
            hessian=self._blocks(self.c_hat * hessian, np.eye(len(sigmas))),
            carried=carried,
            conditional=self._blocks(0 * hessian, sigmas[:, None] * mode.inverse * sigmas / self.c_hat),
            precision=np.block([[hessian - mode.drift.T @ across, across.T], [across, mode.a]]),
            effective=len(sigmas) - np.trace(mode.inverse),
        )

    def _blocks(self, of_coefficients: Array, of_values: Array) -> Array:
        whole = self._padded(of_coefficients)
        whole[self.b, self.b] = of_values
        return whole
