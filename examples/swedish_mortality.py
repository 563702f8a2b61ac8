"""How many trends drive Swedish death rates by age, 1751 to 2021?

Download the period life tables (1x1) for Swedish males and females from the Human Mortality
Database, https://www.mortality.org, or take the paper's copies, SWE_lt_male_death.txt and
SWE_lt_female_death.txt, from https://github.com/hanshang/FCIFTS. The header must be the first line.
"""

import argparse

import numpy as np
import pandas as pd
import xarray as xr

import xfcts

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", help="where the two files are")
folder = parser.parse_args().folder

sex = pd.Index(["male", "female"], name="sex")
tables = [pd.read_csv(f"{folder}/SWE_lt_{label}_death.txt", sep=r"\s+") for label in sex]
rates = xr.concat([xfcts.from_frame(table, arg="Age", value="mx") for table in tables], sex)
curves = np.log(rates.where(rates > 0, 1e-5)).assign_attrs(long_name="log death rate")

basis = curves.fcts.project("legendre", 40, arg="Age")
fit = basis.fcts.decompose("paper")
print(fit.fcts.summary(), basis.fcts.decompose().fcts.summary(), sep="\n\n")
fit.sel(sex="male").fcts.plot().savefig("swedish_mortality.png")
