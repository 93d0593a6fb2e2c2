"""Data sets that ship with the package."""

from importlib import resources as _resources

import pandas as _pd

__all__ = ["load_nwtco"]


def load_nwtco(complete: bool = False) -> _pd.DataFrame:
    """The National Wilms Tumor Study cohort of 4,028 children, as a case-cohort study.

    Histology was read at the treating institution for everyone (`unfav_local`), and more accurately
    by a central laboratory (`unfav`). Unless `complete` is true, `unfav` is kept only for the random
    subcohort and the children who relapsed: 1,154 in all.

    Columns:
        seqno: identifier.
        edrel, rel: days to relapse or censoring, and 1 for a relapse.
        unfav, unfav_local: 1 for unfavourable histology.
        stage: 1 to 4.
        study: the trial, 3 or 4.
        age, age_years: age at diagnosis, in months and in years.
        instit: `unfav_local` in its original 1/2 coding.
        in.subcohort: membership of the random subcohort.

    The data come from R's survival package (LGPL, version 2 or later). See Breslow and Chatterjee
    (1999), Applied Statistics 48, 457-468.
    """
    with _resources.files(__name__).joinpath("nwtco.csv").open() as file:
        data = _pd.read_csv(file)
    unfav = (data.pop("histol") == 2).astype(float)
    data["unfav"] = unfav if complete else unfav.where(data["in.subcohort"] | (data["rel"] == 1))
    data["unfav_local"] = (data["instit"] == 2).astype(int)
    data["age_years"] = data["age"] / 12
    return data
