"""How many trends drive the Canadian zero-coupon yield curve?

Download the yield curves for zero-coupon bonds, as CSV, from the Bank of Canada:
https://www.bankofcanada.ca/rates/interest-rates/bond-yield-curves/. The paper uses the month ends
from January 1991 to April 2023.
"""

import argparse

import pandas as pd

import xfcts

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("csv", help="the file of daily or month-end curves")
table = pd.read_csv(parser.parse_args().csv)

curves = xfcts.from_frame(table).dropna("Date", how="all").sel(Date=slice("1991-01", "2023-04"))
month_ends = curves.isel(Date=~curves.indexes["Date"].to_period("M").duplicated(keep="last"))
yields = (100 * month_ends).assign_attrs(long_name="zero-coupon yield", units="%")

basis = yields.fcts.project("legendre", 40)
fit = basis.fcts.decompose("paper")
print(fit.fcts.summary(), basis.fcts.decompose().fcts.summary(), sep="\n\n")
fit.fcts.plot().savefig("canadian_yields.png")
