"""Studies that outlive an upgrade. The files in `data/` are as the releases wrote them, and must never change."""

import shutil
import sys
import warnings
from pathlib import Path

import pytest
import sinter
import study_decoders
from study_decoders import counts

import bpdecode
from bpdecode import studies
from bpdecode._basics import DECODER_REVISION
from bpdecode.studies._tasks._decoders import version_of

pytestmark = pytest.mark.filterwarnings("error:.*the results of:UserWarning")

RELEASED = Path(__file__).parent / "data" / "release-0.1.0.csv"
EXPERIMENTS = studies.sweep("repetition", "bit_flip", distances=[3, 5], rates=[0.1, 0.3])


@pytest.fixture
def upgrade(monkeypatch):
    def upgrade(version):
        monkeypatch.setattr(sys.modules["study_decoders"], "__version__", version, raising=False)
        version_of.cache_clear()

    yield upgrade
    version_of.cache_clear()


def test_a_released_study_opens_whole_and_resumes_with_a_warning(tmp_path):
    earlier = studies.read_stats(RELEASED)
    assert earlier == sinter.read_stats_from_csv_files(RELEASED)
    assert [row.shots for row in earlier] == [200] * 9
    assert studies.plot_postselection(earlier).axes[0].lines

    out = shutil.copy(RELEASED, tmp_path)
    with pytest.warns(UserWarning, match="include (8|2)00 shots by an unrecorded version") as caught:
        studies.collect(EXPERIMENTS, decoders=["bpdecode", "pymatching"], max_shots=250, out=out)
        studies.collect(EXPERIMENTS[1], max_shots=250, out=out, gaps=True)
    assert len(caught) == 3
    assert Path(out).read_bytes().startswith(RELEASED.read_bytes())
    resumed = sinter.read_stats_from_csv_files(out)
    assert [(row.strong_id, row.shots) for row in resumed] == [(row.strong_id, 250) for row in earlier]
    assert resumed[0].custom_counts == {f"decoded_by=bpdecode revision {DECODER_REVISION}": 50}
    with pytest.warns(UserWarning, match="pool versions"):
        assert counts(studies.read_stats(out)) == counts(resumed)


def test_the_second_releases_study_resumes_with_options_custom_decoders_and_gaps(tmp_path):
    out = shutil.copy(RELEASED.with_name("release-134ddc9.csv"), tmp_path)
    earlier = studies.read_stats(out)
    custom = {"guess": study_decoders.Guess(2), "wrapped": bpdecode.sinter_decoders()["bpdecode-fast"]}
    options = {"custom_decoders": custom, "max_shots": 250, "seed": 1}
    for experiments, names, gaps in [
        (EXPERIMENTS[:2], ["bpdecode:order=3", "pymatching", *custom], False),
        (EXPERIMENTS[1], ["bpdecode"], True),
        *(
            (studies.sweep("repetition", noise, distances=[3], rates=[0.05]), ["pymatching"], False)
            for noise in ("erasure", "si1000")
        ),
    ]:
        with warnings.catch_warnings(action="ignore"):  # of the decoders' versions
            studies.collect(experiments, decoders=names, gaps=gaps, out=out, **options)
    resumed = sinter.read_stats_from_csv_files(out)
    assert [(row.strong_id, row.shots) for row in resumed] == [(row.strong_id, 250) for row in earlier]


def test_only_another_version_warns_even_after_combining(tmp_path, upgrade):
    out = tmp_path / "stats.csv"

    def collect(shots):
        options = {"decoders": ["guess"], "custom_decoders": study_decoders.decoders()}
        return studies.collect(EXPERIMENTS[0], max_shots=shots, out=out, **options)

    upgrade("1.0")
    collect(10)
    (row,) = collect(30)
    out.write_text(f"{sinter.CSV_HEADER}\n{row.to_csv_line()}\n")
    assert collect(40)[0].custom_counts == studies.read_stats(out)[0].custom_counts
    upgrade("2.0")
    with pytest.warns(UserWarning, match=r"40 shots by study_decoders 1\.0, .* those of study_decoders 2\.0"):
        assert collect(50)[0].shots == 50


@pytest.mark.parametrize(
    ("decoder", "package"),
    [("pymatching-correlated", "pymatching"), ("bposd", "ldpc"), ("wrapped", "bpdecode"), ("vacuous", None)],
)
def test_rows_name_the_package_that_decoded_them(decoder, package):
    custom = {"wrapped": bpdecode.sinter_decoders()["bpdecode"]}
    (row,) = studies.collect(EXPERIMENTS[0], decoders=[decoder], custom_decoders=custom, max_shots=5)
    marks = [(key.split()[0], shots) for key, shots in row.custom_counts.items()]
    assert marks == ([(f"decoded_by={package}", 5)] if package else [])
