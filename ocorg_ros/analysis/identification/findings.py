"""The parameters and the error bounds that follow from one record."""

from __future__ import annotations

import contextlib
from dataclasses import asdict
from functools import cached_property

import numpy as np

from ocorg_ros.analysis.identification.bounds import Bounds, suggest_bounds
from ocorg_ros.analysis.identification.fit import Estimate, fit_parameters
from ocorg_ros.analysis.identification.record import Record
from ocorg_ros.analysis.identification.residuals import Residuals
from ocorg_ros.analysis.identification.smoothed_errors import SmoothedErrors
from ocorg_ros.arrays import Array, Mask


class Findings:
    """The results of identification, each computed when first needed.

    Args:
        record: The inputs and the readings.
        declared: The bounds to test it against.
        judges_fit: Whether `errors` are those of the fitted model. A run is judged by the model
            that its controller had.
    """

    def __init__(self, record: Record, declared: Bounds, judges_fit: bool) -> None:
        self.record, self._judges_fit = record, judges_fit
        n = record.model.n
        self.declared = Bounds(declared.disturbance[:n], declared.noise[:n])

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """The fitted parameters."""
        if not self.record.model.fitted:
            return {}
        # A run that diverged has no fit, and still gets its report.
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError, ValueError):
            return fit_parameters(self.fitted_part)
        return {}

    @cached_property
    def fitted_part(self) -> Record:
        """The record; of a very long one, the stretch in which the readings move most."""
        pieces = list(self.record.pieces())
        sizes = np.array([piece.guess.std(axis=0) for piece in pieces])
        return pieces[int((sizes / self.record.scales).sum(axis=1).argmax())]

    @cached_property
    def corrected(self) -> Record:
        """The record under the fitted parameters."""
        return self.record.with_values(np.array([item.value for item in self.estimates.values()]))

    @cached_property
    def errors(self) -> Residuals | SmoothedErrors:
        """The model's errors from one sample to the next."""
        return _errors(self.corrected if self._judges_fit else self.record)

    @cached_property
    def shares(self) -> Array:
        """Per row of `errors` and state, the share of the declared bounds."""
        return self.errors.shares(
            np.array(self.declared.disturbance), np.array(self.declared.noise)
        )

    @cached_property
    def left_bounds(self) -> Mask:
        """Per sample, whether the declared bounds cannot explain it; never if there are none."""
        left = np.zeros(len(self.record.step), dtype=bool)
        if self.declared:
            left[self.errors.rows] = (self.shares > 1).any(axis=1)
        return left

    @cached_property
    def suggested(self) -> Bounds | None:
        """Bounds that explain the record under the fitted parameters; None if it is too short."""
        errors = _errors(self.corrected) if self.estimates and not self._judges_fit else self.errors
        return suggest_bounds(errors) if isinstance(errors, Residuals) else errors.suggest_bounds()

    def summary(self) -> dict[str, object]:
        """The keys `estimates`, `model_error` and `suggested_bounds` of `--json`."""
        model, errors, left = self.record.model, self.errors, self.record.step[self.left_bounds]
        return {
            "estimates": {name: asdict(item) for name, item in self.estimates.items()},
            "model_error": {
                "largest": dict(zip(model.plant.state_names, errors.largest, strict=False)),
                "declared_bounds": asdict(self.declared) if self.declared else None,
                "share_of_bounds": self.shares.max(initial=0.0) if self.declared else None,
                "steps_outside_bounds": len(left),
                "first_step_outside_bounds": int(left[0]) if len(left) else None,
            },
            "suggested_bounds": None if self.suggested is None else asdict(self.suggested),
        }

    def notes(self) -> list[str]:
        """What a reader of the figures should know."""
        if self.record.model.fitted and not self.estimates:
            return ["No parameter is fitted: the model is not finite along these readings."]
        step = self.fitted_part.step if self.estimates else self.record.step
        if len(step) == len(self.record.step):
            return []
        return [f"The estimates rest on steps {step[0]} to {step[-1]}, where most happens."]


def _errors(record: Record) -> Residuals | SmoothedErrors:
    with np.errstate(all="ignore"):
        return Residuals(record) if record.has_whole_states else SmoothedErrors(record)
