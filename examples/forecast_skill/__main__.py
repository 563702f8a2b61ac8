"""Score `backtest` on real panels beside the usual methods: the tables of docs/forecasts.md.

Every method is refitted at each origin of an expanding window. On a seasonal panel the rivals see
anomalies from that window's monthly means. ftsa's method needs the `forecast-rivals` extra.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import rivals
from panels import HELD_OUT, TUNED_ON

import xfcts

ARIMA_EVERY = 3  # origins: its search takes seconds at each


def rival_rmse(rival, values, panel):
    leads, phase = np.arange(1, max(panel.leads) + 1), np.arange(len(values)) % (panel.season or 1)
    squares = []
    for count in range(panel.first, len(values), panel.every):
        anomalies = (
            values - pd.DataFrame(values[:count]).groupby(phase[:count]).mean().values[phase]
        )
        later = anomalies[count : count + len(leads)]
        errors = rival(anomalies[:count], leads[:, None])[: len(later)] - later
        squares.append(pd.Series((errors**2).mean(axis=1), leads[: len(later)]))
    return pd.DataFrame(squares).mean()[list(panel.leads)] ** 0.5


def backtest(curves, panel):
    origins = {"first": panel.first, "every": panel.every, "season": panel.season}
    past = curves.fcts.backtest(max(panel.leads), level=[0.2, 0.05], weights="uniform", **origins)
    return past.sel(lead=list(panel.leads))


def over_ftsa(curves, panel):
    panel = panel._replace(every=panel.every * ARIMA_EVERY)
    return backtest(curves, panel).rmse.values / rival_rmse(rivals.ftsa, curves.values, panel)


def score(panel, folder, with_arima):
    """A row for each lead."""
    curves = panel.curves(folder)
    past = backtest(curves, panel)
    baselines = pd.concat([rival_rmse(r, curves.values, panel) for r in rivals.BASELINES], axis=1)
    columns = {
        "random walk": past.rmse.values / past.rmse_random_walk.values,
        "best baseline": past.rmse.values / baselines.min(axis=1),
        "ftsa": over_ftsa(curves, panel) if with_arima else np.nan,
        "80% band": 100 * past.coverage.sel(level=0.2).values,
        "95% band": 100 * past.coverage.sel(level=0.05).values,
    }
    return pd.DataFrame(columns, panel.leads)


def row(name, cells):
    """The geometric mean of each ratio, and the mean coverage, with their ranges."""
    text = [name]
    for column, values in cells.items():
        mean, digits = (
            (values.mean(), 1) if "band" in column else (np.exp(np.log(values).mean()), 3)
        )
        text.append(f"{mean:.{digits}f} ({values.min():.{digits}f} to {values.max():.{digits}f})")
    print("|", " | ".join(text), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the data files are")
    parser.add_argument("--thin", type=int, default=1, help="use one origin in so many")
    parser.add_argument("--no-arima", action="store_true", help="leave out ftsa's method")
    parser.add_argument("--cells", type=Path, help="write every panel and lead to this CSV file")
    arguments, found = parser.parse_args(), {}
    warnings.simplefilter("ignore", xfcts.FctsWarning)
    warnings.filterwarnings("ignore", "possible convergence problem")  # of a trial ARIMA order
    for title, panels in (("Tuned on", TUNED_ON), ("Held out", HELD_OUT)):
        print(f"\n| {title} | Random walk | Best baseline | ftsa | 80% band | 95% band |")
        print("|---|---|---|---|---|---|")
        for name, panel in panels.items():
            thinned = panel._replace(every=panel.every * arguments.thin)
            found[name] = score(thinned, arguments.folder, not arguments.no_arima)
            row(name, found[name])
            if arguments.cells:
                pd.concat(found, names=["panel", "lead"]).to_csv(arguments.cells)
        row("All", cells := pd.concat([found[name] for name in panels]))
        misses = (cells[["80% band", "95% band"]] - [80, 95]).abs().mean()
        print("\nThe coverage is off by {:.1f} and {:.1f} points on average.".format(*misses))


if __name__ == "__main__":
    main()
