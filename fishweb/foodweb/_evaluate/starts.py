"""The parameters and the state with which each replicate starts."""

import dataclasses
from collections.abc import Callable, Container
from typing import Any

import numpy as np

from fishweb._core.errors import InputError
from fishweb._core.text import some
from fishweb.foodweb._calibrate.result import Calibration
from fishweb.foodweb._evaluate.plan import Plan
from fishweb.foodweb._models.held import unused
from fishweb.foodweb._models.web import FoodWeb, plain_values
from fishweb.foodweb._risk.draws import final_states, fitted_web, parameter_draws
from fishweb.foodweb._solvers.batch import Batch
from fishweb.foodweb._solvers.checkpoint import fingerprint

# Always this many are drawn, so that a replicate's draw does not depend on how many others there are.
MOST_DRAWS = 10_000


@dataclasses.dataclass(frozen=True, eq=False)
class Starts:
    """Those of the model, or else a calibration's draws, which the replicates take in turn."""

    drawn: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # Those that outlast the fit.
    states: np.ndarray | None = None  # After the fitted years.
    identity: dict[str, Any] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, fit: Calibration, web: FoodWeb, plan: Plan, count: int, seed: int, engine: str) -> "Starts":
        for path in filter(plan.has, plan.model.start_paths):
            raise InputError(
                f"{path} sets only the start, and each draw starts where its fit ends. Leave it out."
            )
        draws = parameter_draws(fit, MOST_DRAWS, seed)[:, :count]
        model = plan.model

        def is_given(path: str) -> bool:
            wider = (name for name, its in model.shorthands.items() if path in its)
            return any(map(plan.has, (path, *wider))) or path in model.start_paths

        lasting = {
            path: its for path, its in zip(fit.settings["free"], draws, strict=True) if not is_given(path)
        }
        # Ten digits, so that another machine's rounding does not make it another run.
        rounded = np.array([float(f"{value:.10g}") for value in draws.ravel()])
        identity = {"the fit's schedule": fingerprint(fit.schedule), "the fit's draws": fingerprint(rounded)}
        return cls(lasting, final_states(fit, web, draws, engine), identity)

    @property
    def count(self) -> int:
        return 1 if self.states is None else self.states.shape[1]

    def given(
        self, batch: Batch, value: Callable[[str], Any], draws: np.ndarray, undrawn: Container[str] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """A batch's varied parameters and its state. `value` gives each parameter that is not drawn."""
        varied = np.empty((len(batch.varied), len(draws)))
        for row, path in enumerate(batch.varied):
            varied[row] = (
                self.drawn[path][draws] if path in self.drawn and path not in undrawn else value(path)
            )
        return varied, batch.start(varied) if self.states is None else self.states[:, draws]


def webs_of(fit: Calibration, given: FoodWeb | None) -> tuple[FoodWeb, FoodWeb, list[str]]:
    """The fitted web, that web as it is in the fit's last year, and warnings."""
    fitted = fitted_web(fit, given)
    last = fit.schedule.drop(columns="year").iloc[-1].to_dict()
    warnings = [
        f"From the fit: {warning}" for warning in fit.warnings if warning not in unused(fitted._settings)
    ]
    if given is not None:
        own, free = plain_values(fitted), fit.settings["free"]
        free = {*free, *(path for name in free for path in fitted._model.shorthands.get(name, ()))}
        others = [
            path
            for path, value in plain_values(given).items()
            if value not in (own[path], last.get(path)) and path not in free
        ]
        if others:
            warnings.append(
                f"The fit's values are used, and not the model's own for {some(others)}. "
                "To change one after the fitted years, use --set (changes=)."
            )
    return fitted, fitted.set(last | dict(given._settings if given else ())), warnings
