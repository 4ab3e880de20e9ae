"""The published results, from Tables 2 to 4 and section 4 of Locatelli et al.,
"Feedback-Based Channel Frequency Optimization in Superchannels". SNRs are in dB.
"""

from dataclasses import dataclass

from supertune_sim.internal import Objective

CASES = ("1", "2", "3", "4", "5", "6", "7", "8", "9", "n6", "n8", "n10")
OBJECTIVES: tuple[Objective, ...] = ("mean", "min")


@dataclass(frozen=True)
class Published:
    """One case under one objective. A figure that the paper does not give is None."""

    equidistant_db: float | None
    gain_db: float
    # By step size in MHz.
    iterations: dict[int, int]
    optimized_db: dict[int, float]
    best_db: float | None
    worst_db: float | None


# Equidistant; iterations and result at 0.25 GHz; the same at 0.5 GHz; best; worst; gain.
_TABLE_2 = {
    "1": (15.12, 23, 15.48, 7, 15.44, 15.48, 13.01, 0.36),
    "2": (15.65, 17, 16.13, 10, 16.06, 16.13, 12.10, 0.48),
    "3": (15.40, 43, 16.15, 24, 16.28, 16.28, 13.56, 0.88),
    "4": (15.30, 9, 15.48, 12, 15.46, 15.48, 12.71, 0.18),
    "5": (8.56, 24, 9.06, 22, 9.06, 9.06, 7.79, 0.50),
    "6": (21.25, 31, 21.62, 16, 21.33, 21.62, 15.55, 0.37),
    "7": (23.29, 36, 23.33, 19, 23.33, 23.33, 16.08, 0.04),
    "8": (20.92, 47, 20.99, 21, 21.04, 21.04, 16.12, 0.12),
    "9": (22.86, 43, 22.83, 21, 22.81, 22.86, 18.87, 0.00),
}
_TABLE_3 = {
    "1": (13.15, 9, 14.34, 4, 14.28, 14.34, 10.61, 1.19),
    "2": (13.63, 8, 14.86, 4, 14.82, 14.86, 10.03, 1.23),
    "3": (13.74, 23, 15.76, 10, 15.78, 15.78, 10.61, 2.04),
    "4": (13.21, 8, 14.17, 3, 14.18, 14.18, 10.50, 0.97),
    "5": (6.19, 17, 8.10, 6, 8.00, 8.10, 6.60, 1.91),
    "6": (18.97, 10, 20.08, 5, 20.03, 20.08, 12.84, 1.11),
    "7": (23.04, 26, 23.13, 16, 23.19, 23.19, 15.89, 0.15),
    "8": (18.68, 10, 19.41, 5, 19.30, 19.41, 13.58, 0.73),
    "9": (22.55, 26, 22.58, 24, 22.66, 22.66, 18.64, 0.11),
}
# The same without the step of 0.25 GHz.
_TABLE_4 = {
    "n6": (11.90, 16, 13.57, 13.57, 9.53, 1.67),
    "n8": (13.07, 11, 14.40, 14.40, 9.84, 1.33),
    "n10": (13.11, 14, 14.30, 14.44, 9.81, 1.19),
}
_GAINS_OF_THE_MEAN = {"n6": 0.29, "n8": 0.18, "n10": 0.06}


def published(case: str, objective: Objective) -> Published:
    """What the paper reports for a case."""
    if case not in _TABLE_4:
        table = _TABLE_2 if objective == "mean" else _TABLE_3
        start, short_count, short, long_count, long, best, worst, gain = table[case]
        counts = {250: short_count, 500: long_count}
        return Published(start, gain, counts, {250: short, 500: long}, best, worst)
    if objective == "mean":
        return Published(None, _GAINS_OF_THE_MEAN[case], {}, {}, None, None)
    start, count, result, best, worst, gain = _TABLE_4[case]
    return Published(start, gain, {500: count}, {500: result}, best, worst)
