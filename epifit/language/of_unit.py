"""The function by which a panel's formulas pick the unit's own parameter."""

from typing import Any

import numpy as np

from epifit.language.functions import Function


class OfUnit(Function):
    """The number of a unit, then a value for each unit. It never reaches compiled code: see `units`."""

    @staticmethod
    def numeric(unit: Any, *options: Any) -> Any:
        if not np.ndim(unit):
            return options[int(unit)]
        stacked, index = np.stack(np.broadcast_arrays(*options), axis=-1), np.asarray(unit).astype(int)[..., None]
        rank = max(stacked.ndim, index.ndim)
        stacked, index = (each.reshape((1,) * (rank - each.ndim) + each.shape) for each in (stacked, index))
        return np.take_along_axis(stacked, index, axis=-1)[..., 0]

    @property
    def text(self) -> str:  # type: ignore[override]
        name = next((option.name for option in self.args[1:] if option.is_Symbol), "")
        return f"{name.rpartition('[')[0]}[unit]"

    def _sympystr(self, printer: Any) -> str:
        return self.text
