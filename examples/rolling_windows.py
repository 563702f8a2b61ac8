"""Follow a component through rolling windows, each with its signs aligned to the one before."""

import pandas as pd
import xarray as xr

import xfcts

curves = xfcts.simulate(1000, q_n=0, q_s=2, n_short=3, decay=0.5, oblique=0.5).curves
ends = range(400, 1001, 25)

fits = []
for end in ends:
    fit = curves[end - 400 : end].fcts.fpca(n_modes=2)
    fits.append(fit.fcts.align_signs(fits[-1]) if fits else fit)

leading = xr.concat([fit.component.sel(mode=1) for fit in fits], pd.Index(ends, name="last step"))
leading.fcts.plot(time="last step").figure.savefig("rolling_windows.png")
