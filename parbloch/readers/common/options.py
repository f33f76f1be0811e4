"""What a case may tell a reader."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

AngleUnit = Literal["deg", "rad"]
EulerFrame = Literal["map", "edax1", "edax2", "edax3", "edax4", "oxford"]


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the key of that name in the case; None leaves the format's convention."""

    array: str | None = None
    angle_unit: AngleUnit | None = None
    euler_frame: EulerFrame | None = None
    material_file: Path | None = None
    stiffness_unit: float | None = None  # in Pa
