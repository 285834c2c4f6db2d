"""A point of the objective, and the directions in which it is curved or flat there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdfit.support.arrays import Array

FLAT = 1e-6  # curvature below this is a standard error above 1,000 on the link scale
STRIDE = 4.0  # Newton steps that are taken at once towards an edge


@dataclass(frozen=True)
class Point:
    theta: Array
    value: float  # the negative log-likelihood
    gradient: Array
    hessian: Array

    @cached_property
    def curvature(self) -> "Curvature":
        return Curvature.of(self)


@dataclass(frozen=True)
class Curvature:
    """The Hessian split into the directions that the data determine and those that they do not."""

    covariance: Array
    flat: Array  # [theta, direction]
    saddle: bool
    step: Array
    steep_step: Array  # the part of the step in the directions that are clearly curved
    outward: Array  # the part that carries rates on towards 0 or 1, once little else is left to gain
    doubtful: bool  # the saddle may be only a curved ridge, seen from just beside it
    gain: float  # twice the fall in the objective that the step promises
    settled: bool  # the gradient is too small to lend a ridge any false curvature
    regular: bool  # clearly curved in every direction

    @classmethod
    def of(cls, point: Point) -> "Curvature":
        values, vectors = np.linalg.eigh(point.hessian)
        floor = max(FLAT, 1e-12 * values.max(initial=0.0))
        firm = values > floor
        slopes = vectors.T @ point.gradient
        lengths = np.clip(-slopes / np.maximum(np.abs(values), floor * 1e-3), -2.0, 2.0)
        lengths[np.abs(slopes) < floor * 1e-4] = 0.0
        covariance = (vectors[:, firm] / values[firm]) @ vectors[:, firm].T
        saddle = bool(values.min(initial=0.0) < -100 * floor)
        if saddle and abs(lengths[0]) < 0.1:
            lengths[0] = np.copysign(0.5, lengths[0])
        residual = np.linalg.norm(slopes)
        regular = bool(values.min(initial=np.inf) > 1000 * max(residual, floor))
        steep = values > max(100 * residual, floor)
        # Near an edge the objective falls exponentially, so that Newton's steps never get shorter.
        gain = float(-slopes @ lengths)
        tail = (values > floor / 1000) & (values < 1e-2) & (np.abs(lengths) > 0.1) & (1e-7 < gain < 1e-3)
        return cls(
            covariance=covariance,
            flat=vectors[:, ~firm],
            saddle=saddle,
            step=vectors @ lengths,
            steep_step=vectors[:, steep] @ lengths[steep],
            outward=vectors[:, tail] @ lengths[tail],
            doubtful=saddle and bool(values[0] > -10 * np.linalg.norm(slopes[steep])),
            gain=gain,
            settled=regular or bool(residual < floor / 50),
            regular=regular,
        )

    @property
    def converged(self) -> bool:
        """As far as a search that can gain no more is to be judged."""
        return self.gain < 1e-5 and not self.saddle

    def steps(self) -> list[Array]:
        """The steps to try, in order.

        A straight step along a curved ridge leaves it and loses, however short. The steep part alone returns to the
        ridge, where the curvature along it is truly 0.
        """
        whole = [length * self.step for length in (1.0, 0.3, 0.1, 0.01)]
        whole = [self.step + (STRIDE - 1) * self.outward, *whole] if self.outward.any() else whole
        if not self.steep_step.any():
            return whole
        return [self.steep_step, *whole] if self.doubtful else [*whole, self.steep_step]
