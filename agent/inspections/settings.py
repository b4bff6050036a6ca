"""The `[inspections]` section: a station's elements, and when their condition is an alarm."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

from agent.base.errors import UserError
from agent.base.records import InspectionSetup
from agent.base.times import YEAR_S
from drivers.settings import Between, Seconds, SettingError

MAX_ELEMENTS = 200


class InspectionSettings(NamedTuple):
    elements: tuple[str, ...]
    parameters: str | None = None  # the file that `condition --save` wrote
    scale: tuple[float, ...] = ()  # worst and best, until there is such a file
    threshold: float | None = None
    horizon: Annotated[Seconds, Between(0, 100 * YEAR_S)] = 5 * YEAR_S

    def check(self) -> None:
        if not 0 < len(self.elements) <= MAX_ELEMENTS:
            raise SettingError(f"name 1 to {MAX_ELEMENTS} elements", "elements")
        for index, name in enumerate(self.elements):
            if name in self.elements[:index]:
                raise SettingError(f"{name!r} is named twice", "elements", index)
        if not (self.scale or self.parameters):
            raise SettingError("give `scale = [WORST, BEST]`, or a file of `parameters`")

    def describe(self, resolve: Callable[[str], str]) -> InspectionSetup:
        """As plain data for the journal, with the file's content in place of its name."""
        from agent.inspections.saved import read_model, scale_problem, to_data

        scale, model = list(self.scale), None
        if scale and (problem := scale_problem(scale)):
            raise SettingError(problem, "scale")
        if self.parameters:
            try:
                model = to_data(read_model(resolve(self.parameters)))
            except UserError as error:
                raise SettingError(str(error), "parameters") from None
            if scale and scale != model["scale"]:
                problem = "the parameters are for a scale from {:g} (worst) to {:g}"
                raise SettingError(problem.format(*model["scale"]), "scale")
            scale = model["scale"]
        if self.threshold is not None and not min(scale) <= self.threshold <= max(scale):
            raise SettingError(
                "must be on the scale, from {:g} to {:g}".format(*scale), "threshold"
            )
        return {
            "elements": list(self.elements),
            "scale": scale,
            "model": model,
            "threshold": self.threshold,
            "warn_ahead_s": self.horizon,
        }
