"""What a grid format is given to write."""

from dataclasses import dataclass
from datetime import datetime

from datumgrid.geodesy.frames import Frame
from datumgrid.geodesy.helmert import HelmertStep
from datumgrid.model.residual_grid import ResidualGrid
from datumgrid.model.total_shift import TotalShift


@dataclass(frozen=True)
class Labels:
    """What a grid file says of itself."""

    title: str
    method: str
    frame: Frame
    created: datetime
    licence: str
    credit: str

    @property
    def copyright(self) -> str:
        return f"{self.credit} {self.licence}".strip()


@dataclass(frozen=True)
class Product:
    """A format holds either the residual or the total. Mixing them up moves every point by the Helmert shift."""

    residual: ResidualGrid
    total: TotalShift
    step: HelmertStep
    created: datetime
    licence: str = ""
    credit: str = ""

    @property
    def title(self) -> str:
        return f"{self.step.source.label} to {self.step.target.label}, {self.residual.method}"

    @property
    def labels(self) -> Labels:
        return Labels(self.title, self.residual.method, self.step.target, self.created, self.licence, self.credit)
