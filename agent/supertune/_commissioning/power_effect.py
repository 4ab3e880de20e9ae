"""What a step of launch power did to its own SNR, and whether that lasted."""

from collections.abc import Sequence
from dataclasses import dataclass

from supertune._commissioning.power_step import PowerStep
from supertune._commissioning.recorder import SampleRecorder
from supertune._commissioning.response import REAL_SIGMAS, StepResponse, faded_db, lasting_change

# In dB of SNR for each dB of power. Under this, tuning it gains nothing worth a write.
_LEAST_USEFUL = 0.2


@dataclass(frozen=True)
class PowerResponse:
    """None stands for what the trial could not tell."""

    # What was left at the end of the stay, in dB of SNR for each dB of power. Then its error.
    snr_per_db: float
    snr_per_db_error: float
    lasted: bool | None
    # The gain that showed after the power rose, and then went away.
    faded_db: float | None
    # How long the laser stayed away.
    watched_s: float


def power_effect(
    step: PowerStep, recorder: SampleRecorder, responses: Sequence[StepResponse]
) -> PowerResponse | None:
    """None unless both ways were measured."""
    before, away, back = recorder.before, recorder.away, recorder.back
    if not (before and away and back and responses) or responses[step.index].change_db is None:
        return None
    noise_db = responses[step.index].noise_db
    change_db, error_db, is_reversed = lasting_change(
        recorder, (before, away, back), step.index, noise_db
    )
    assert change_db is not None
    assert error_db is not None
    # A transient only ever costs SNR. So a gain that comes and goes was taken away.
    faded = faded_db(recorder, away if step.size_db > 0 else back, step.index, noise_db)
    if faded and abs(change_db) > faded / 2:
        faded = None
    slope, error = change_db / step.size_db, error_db / abs(step.size_db)
    lasted = None
    if not faded and is_reversed and abs(slope) > REAL_SIGMAS * error:
        lasted = True
    elif faded or abs(slope) + 2 * error < _LEAST_USEFUL:
        lasted = False
    return PowerResponse(slope, error, lasted, faded, back.began_at - away.began_at)
