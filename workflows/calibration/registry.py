"""The calibration procedures by name. A new one is one new file and one line here."""

from isofield.processing.errors import IsofieldError
from isofield.workflows.calibration.procedure import Procedure
from isofield.workflows.calibration.procedures import cells, check, gain, match, poses, track

PROCEDURES: dict[str, type[Procedure]] = {
    kind.name: kind
    for kind in (
        check.DailyCheck,
        poses.SelfLocalisation,
        track.Tracking,
        cells.TriaxialCells,
        gain.CoilSweep,
        match.Matching,
    )
}


def procedure_named(name: str) -> type[Procedure]:
    if name not in PROCEDURES:
        raise IsofieldError(
            f"no procedure is called '{name}'; the procedures are {', '.join(PROCEDURES)}"
        )
    return PROCEDURES[name]
