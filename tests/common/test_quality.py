import math

import pytest

from supertune_common.quality import QUALITY_METRICS, from_snr, to_snr_db
from supertune_drivers import Metric


@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 9.80), ("16qam", 16.54)])
def test_the_textbook_snr_for_one_error_in_a_thousand(modulation, snr_db):
    assert to_snr_db(Metric.BER, 1e-3, modulation) == pytest.approx(snr_db, abs=0.01)
    assert from_snr(Metric.Q, snr_db, modulation) == pytest.approx(9.80, abs=0.01)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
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
