import pytest

from supertune_common.errors import InputError
from supertune_common.modulation import ModulationKey
from supertune_common.quality import BerCurve, Metric, format_of, from_snr, to_snr_db
from supertune_common.settings import Model
from supertune_common.yaml_file import load_model

CURVE = BerCurve((12.5, 16.0), (0.03, 0.0025))


class Keys(Model):
    modulation: ModulationKey


@pytest.fixture
def read(tmp_path):
    def load(value, table="", encoding="utf-8"):
        (tmp_path / "b.csv").write_bytes(table.encode(encoding))
        (tmp_path / "c.yaml").write_text(f"modulation: {value}")
        return load_model(tmp_path / "c.yaml", Keys).modulation

    return load


def test_a_format_is_read_in_each_usual_spelling(read):
    for text in ("16-QAM", "DP-16QAM", "pm_16qam", "QAM 16", "PDM-16-QAM"):
        assert read(text) == "16qam"
    assert [*map(read, ("PM-QPSK", "4QAM", "8-QAM", "DP-64QAM"))] == [
        "qpsk",
        "qpsk",
        "8qam",
        "64qam",
    ]


@pytest.mark.parametrize(
    ("table", "encoding"),
    [
        ("SNR (dB),BER\n16,2.5e-3\n12.5,0.03\n", "utf-8"),
        (
            "sep=;\r\nBER gegen SNR;\r\n;\r\nSNR [dB];BER\r\n12,5;3,00E-02\r\n16;0,0025\r\n",
            "utf-8-sig",
        ),
        (
            "preFECBER\tPost-FEC BER\tsnr_db\n3%\t0\t12.5 dB\n2.5\u00d710\u207b\u00b3\t0\t16\n",
            "utf-16",
        ),
        (
            'Ger\u00e4t,OSNR,SNR,BER (%)\na,20,"12,5",3\nb,23,16,.25\nc,30,23,0\nd,31,24,\nEnd\n',
            "cp1252",
        ),
        ("SNR,log10(BER)\n12.5,-1.5228787\n16,\u22122.60206\n", "utf-8"),
        ("SNR,Q (dB)\n12.5,5.486823\n16,8.964951\n", "utf-8"),
    ],
)
def test_a_curve_is_read_as_spreadsheets_save_it(read, table, encoding):
    curve = read("b.csv", table, encoding)
    assert curve.snr_db == CURVE.snr_db
    assert curve.ber == pytest.approx(CURVE.ber, rel=1e-4)


def test_a_curve_may_be_inline_or_against_osnr_and_is_written_as_it_is_read(read):
    assert read("[{snr: 16 dB, ber: 2.5e-3}, {snr: 12.5 dB, ber: 0.03}]") == CURVE
    assert read("{file: b.csv, symbol_rate: 125 GBd}", "OSNR,BER\n22.5,.03\n26,.0025") == CURVE
    assert Keys(**Keys(modulation=CURVE).model_dump()).modulation == CURVE


@pytest.mark.parametrize(
    ("value", "table", "said"),
    [
        ("32qam", "", "not a format here; choose from qpsk, 8qam, 16qam, 64qam, or name a .csv"),
        ("none.csv", "", "none.csv: cannot read it"),
        ("b.csv", "12,0.03\n16,0.002", "no row of headings"),
        ("b.csv", "OSNR,BER\n20,0.03\n24,0.002", "file: b.csv, symbol_rate"),
        ("b.csv", "SNR,BER\n12,0.03\n16,0.04", "line 2 has 0.03 .* line 3 has 0.04"),
        ("b.csv", "SNR,BER\n12,0.03\n16,2e-3x", "b.csv:3: '2e-3x' is not a number"),
        ("b.csv", "SNR,BER\n12,5,0,03\n16,0,0,002", "b.csv:2: more cells than headings"),
        ("b.csv", "SNR,BER\n12,3\n16,0.2", "line 2: a BER is between 0 and 0.5"),
        ("b.csv", "SNR,BER A,BER B\n12,0.03,0.02", "'BER A' and 'BER B'"),
        ("b.csv", "SNR,Q\n12,2\n16,3", "linear or in dB"),
        ("[{snr: 9 dB, ber: 0.03}]", "", "give 2 to"),
        ("[{snr: 9 dB, ber: 0.03}, {osnr: 19 dB, ber: 0.01}]", "", "point 2: give every point"),
        ("{points: [{snr: 9, ber: 0.03}]}", "", r"modulation.points\[0\].snr: '9' has no unit"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_place(read, value, table, said):
    with pytest.raises(InputError, match=f"c.yaml:1: .*{said}"):
        read(value, table)


def test_a_curve_measured_on_a_format_reads_as_that_format():
    levels_db = (12.0, 14.0, 16.0, 18.0)
    curve = BerCurve(levels_db, tuple(from_snr(Metric.BER, x, "16qam") for x in levels_db))
    for snr_db in (12.7, 15, 17.9):
        ber = from_snr(Metric.BER, snr_db, "16qam")
        assert to_snr_db(Metric.BER, ber, curve) == pytest.approx(snr_db, abs=0.01)
    assert format_of(curve) == "16qam"


def test_noise_beyond_a_flat_end_is_not_blown_up():
    floored = BerCurve((10, 20, 30), (1e-2, 1.1e-5, 1e-5))
    assert 30 < to_snr_db(Metric.BER, 0.5e-5, floored) < 30.5
