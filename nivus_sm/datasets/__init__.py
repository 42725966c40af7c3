"""Real data, ready for the model. Nothing here needs a network."""

from importlib import resources

import pandas as pd

__all__ = ["load_liver_scans", "load_nhanes", "load_nhanes_tested", "load_spect"]


def load_nhanes() -> pd.DataFrame:
    """HbA1c and fasting glucose against the oral glucose tolerance test, in 4,657 US adults.

    Of this fasting subsample of NHANES 2013-2016, 1,098 did not have the tolerance test. Among them
    are 575 of the 576 on medication for diabetes, whom the protocol excludes: leave those out.

    Returns
    -------
    DataFrame
        `hba1c` (%), `fasting_glucose` (mg/dl), `age` (years, 80 for any older), `sex`, `bmi`,
        `triglycerides` (mg/dl) and `on_medication` (0 or 1); `ogtt_class`, ordered normal <
        impaired < diabetes, with gaps for the unverified; and the design's `survey_weight`,
        `stratum` and `psu`. `bmi` and `triglycerides` have some gaps.

    Notes
    -----
    The source is the National Health and Nutrition Examination Survey of the US CDC's National
    Center for Health Statistics. It is public data of the US government. Its terms allow
    statistical reporting and analysis only, and forbid any attempt to identify a participant.

    Examples
    --------
    >>> from nivus_sm import datasets
    >>> len(datasets.load_nhanes())
    4657
    """
    data, names = _read("nhanes"), ["normal", "impaired", "diabetes"]
    return data.assign(ogtt_class=pd.Categorical(data["ogtt_class"], names, ordered=True))


def load_nhanes_tested() -> pd.DataFrame:
    """Real selection with a known truth: who had been tested for diabetes, of 12,312 US adults.

    NHANES 2011-2016 measured the HbA1c of these adults, who had never been told that they have
    diabetes, and asked who had had a blood test for it in the last three years.

    Returns
    -------
    DataFrame
        `waist` and `height` (cm) and their ratio `waist_to_height`; `age` (years, 80 for any
        older), `sex` and `bmi`; `tested` (0 or 1); `hba1c_class`, everybody's true class, ordered
        normal < prediabetes < diabetes and cut at 5.7% and 6.5%; `known_class`, the same with gaps
        for the untested; and the design's `exam_weight`, `stratum` and `psu`.

    Notes
    -----
    The source is the National Health and Nutrition Examination Survey of the US CDC's National
    Center for Health Statistics. It is public data of the US government. Its terms allow
    statistical reporting and analysis only, and forbid any attempt to identify a participant.

    Examples
    --------
    >>> from nivus_sm import datasets
    >>> len(datasets.load_nhanes_tested())
    12312
    """
    data, names = _read("nhanes_tested"), ["normal", "prediabetes", "diabetes"]
    data["hba1c_class"] = pd.Categorical.from_codes(data["hba1c_class"] - 1, names, ordered=True)
    known = data["hba1c_class"].where(data["tested"] == 1)
    return data.assign(waist_to_height=data["waist"] / data["height"], known_class=known)


def load_liver_scans() -> pd.DataFrame:
    """Liver scans against pathology in 650 patients, of whom 344 were verified.

    Returns
    -------
    DataFrame
        For `NISelectionModel.from_counts`: a row for each result of the `scan`, and the columns
        `healthy`, `diseased` and `unverified`.

    Notes
    -----
    The source is Drum and Christacopoulos (1972), as analysed by Begg and Greenes (1983). The
    counts are published facts, with no terms of use but to cite them.

    Examples
    --------
    >>> from nivus_sm import datasets
    >>> print(datasets.load_liver_scans())
              healthy  diseased  unverified
    scan
    negative       54        27         140
    positive       32       231         166
    """
    return _counts("scan", [54, 27, 140], [32, 231, 166])


def load_spect() -> pd.DataFrame:
    """SPECT scans against coronary angiography in 2,688 patients, of whom 471 were verified.

    Returns
    -------
    DataFrame
        For `NISelectionModel.from_counts`: a row for each result of `spect`, and the columns
        `healthy`, `diseased` and `unverified`.

    Notes
    -----
    The source is Cecil et al. (1996), as analysed by Kosinski and Barnhart (2003). The counts are
    published facts, with no terms of use but to cite them.

    Examples
    --------
    >>> from nivus_sm import datasets
    >>> print(datasets.load_spect())
              healthy  diseased  unverified
    spect
    negative       39         5        1221
    positive      232       195         996
    """
    return _counts("spect", [39, 5, 1221], [232, 195, 996])


def _read(name: str) -> pd.DataFrame:
    with resources.files(__name__).joinpath(f"{name}.csv.gz").open("rb") as stream:
        return pd.read_csv(stream, compression="gzip")


def _counts(test: str, *rows: list[int]) -> pd.DataFrame:
    index = pd.Index(["negative", "positive"], name=test)
    return pd.DataFrame(rows, index, ["healthy", "diseased", "unverified"])
