import math

import numpy as np
import pytest

from supertune_common.quality import QUALITY_METRICS, BerCurve, from_snr, to_snr_db
from supertune_drivers import Metric


@pytest.mark.parametrize(
    ("modulation", "snr_db"), [("qpsk", 9.80), ("16qam", 16.54), ("64qam", 22.55)]
)
def test_the_textbook_snr_for_one_error_in_a_thousand(modulation, snr_db):
    assert to_snr_db(Metric.BER, 1e-3, modulation) == pytest.approx(snr_db, abs=0.01)
    assert from_snr(Metric.Q, snr_db, modulation) == pytest.approx(9.80, abs=0.01)


@pytest.mark.parametrize(
    "modulation", ["qpsk", "8qam", "16qam", "64qam", BerCurve((8, 14), (2e-2, 1e-4))]
)
@pytest.mark.parametrize("metric", QUALITY_METRICS)
def test_each_metric_gives_its_snr_back(metric, modulation):
    for snr_db in (2, 12, 28):
        value = from_snr(metric, snr_db, modulation)
        assert to_snr_db(metric, value, modulation) == pytest.approx(snr_db, abs=1e-6)


@pytest.mark.parametrize(
    ("metric", "value"),
    [(Metric.BER, v) for v in (0, 0.5, 1, -1, math.nan)]
    + [(Metric.EVM, v) for v in (0, -3, math.inf)]
    + [(Metric.Q, v) for v in (1e9, math.nan, -math.inf)],
)
def test_a_reading_that_no_snr_gives_is_nan(metric, value):
    assert math.isnan(to_snr_db(metric, value, "qpsk"))


def test_8qam_has_the_errors_that_are_counted_on_its_constellation():
    inner = (1 + 1j) * 1j ** np.arange(4)
    points = np.concatenate([inner, (1 + math.sqrt(3)) * 1j ** np.arange(1, 5)])
    labels = np.array([0, 1, 3, 2, 4, 5, 7, 6], np.uint8)
    random, count, snr_db = np.random.default_rng(0), 300_000, 12.0
    sent = random.integers(8, size=count)
    sigma = math.sqrt(np.mean(abs(points) ** 2) / 10 ** (snr_db / 10) / 2)
    received = points[sent] + random.normal(0, sigma, (count, 2)) @ [1, 1j]
    wrong = labels[sent] ^ labels[abs(received[:, None] - points).argmin(axis=1)]
    ber = np.unpackbits(wrong).sum() / (3 * count)
    assert to_snr_db(Metric.BER, ber, "8qam") == pytest.approx(snr_db, abs=0.1)
    assert from_snr(Metric.BER, -60, "8qam") < 0.5
    assert math.isnan(to_snr_db(Metric.BER, 0.5, "8qam"))
