"""Regenerate the paper's simulation tables, and measure the refined method beside them.

Finished batches are kept in a folder, so a stopped run goes on where it was.
"""

import argparse
import sys
import warnings
import zlib
from functools import partial
from pathlib import Path

import experiments
import numpy as np
from published import TABLES

import xfcts

PUBLISHED_LENGTHS = (200, 350, 500, 1000)
MEASURES = ["q_n correct", "q_s correct", "d_n MSE", "d_s MSE", "d_n coverage", "d_s coverage"]
MEASURES += ["d_s not estimated"]


def run(name, experiment, replications, batch, arguments):
    """For each sample length, each measure's value in every replication."""
    jobs = [(n, start) for n in arguments.lengths for start in range(0, replications, batch)]
    parts = {n_time: [] for n_time in arguments.lengths}
    for done, (n_time, start) in enumerate(jobs, 1):
        count = min(batch, replications - start)
        path = arguments.folder / f"{name} T{n_time} {start}+{count}.npz"
        if not path.exists():
            rng = np.random.default_rng([zlib.crc32(name.encode()), n_time, start])
            found = experiment(n_time, count, rng)
            np.savez(
                path.with_suffix(".part.npz"), **{k: np.asarray(v, float) for k, v in found.items()}
            )
            path.with_suffix(".part.npz").replace(path)
        with np.load(path) as stored:
            parts[n_time].append(dict(stored))
        bar = "#" * (30 * done // len(jobs))
        print(f"\r{name:20} [{bar:30}] {done}/{len(jobs)}", end="", file=sys.stderr, flush=True)
    print(file=sys.stderr)
    return {n: {k: np.concatenate([p[k] for p in ps]) for k in ps[0]} for n, ps in parts.items()}


def average(name, values):
    values = values[np.isfinite(values)]
    if not values.size:
        return np.nan
    if "variance" in name:
        return values.var()
    return abs(values.mean()) if "coverage error" in name else values.mean()


def number(name, value):
    digits = 4 if any(word in name for word in ("MSE", "variance")) else 3
    return "" if np.isnan(value) else f"{value:.{digits}f}"


def table(title, header, rows):
    print(f"\n## {title}\n")
    for row in [header, ["---", *["--:"] * (len(header) - 1)], *rows]:
        print(f"| {' | '.join(row)} |")


def paper(arguments):
    found = run("paper", experiments.papers_tables, arguments.replications, 250, arguments)
    for title, published in TABLES.items():
        rows = []
        for name, values in published.items():
            theirs = dict(zip(PUBLISHED_LENGTHS, values, strict=True))
            pairs = [(average(name, found[n][name]), theirs.get(n, np.nan)) for n in found]
            rows.append([name, *(f"{number(name, a)} ({number(name, b)})" for a, b in pairs)])
        table(title, ["Measured (published)", *(f"T = {n}" for n in found)], rows)


def refined(arguments):
    found = run("refined", experiments.refined_method, arguments.replications, 250, arguments)
    names = next(iter(found.values()))
    rows = [[name, *(number(name, average(name, found[n][name])) for n in found)] for name in names]
    table("The refined method on the paper's design", ["", *(f"T = {n}" for n in found)], rows)


def grid(arguments):
    """Each cell pools the sample lengths. A cell where the refined method is worse is in bold."""
    cells = {" = ".join(map(str, *change.items())): change for change in experiments.CHANGES}
    scores = {}
    for label, changes in (cells | {"all at random": None}).items():
        experiment, batch = partial(experiments.both_methods, changes), 250 if changes else 50
        found = run(label, experiment, arguments.replications, batch, arguments)
        pooled = {
            k: np.concatenate([each[k] for each in found.values()])
            for k in found[arguments.lengths[0]]
        }
        methods = ("paper", "refined")
        scores[label] = [
            [average(m, pooled[f"{m}: {method}"]) for method in methods] for m in MEASURES
        ]
    scores["average"] = np.nanmean(list(scores.values()), axis=0)
    rows = [[label, *map(compare, MEASURES, pairs)] for label, pairs in scores.items()]
    table("Other designs: paper / refined", ["Change", *MEASURES], rows)


def compare(name, pair):
    ideal = 1 if "correct" in name else 0.95 if "coverage" in name else 0
    old, new = (number(name, value) for value in pair)
    worse = abs(pair[1] - ideal) > abs(pair[0] - ideal)
    return f"{old} / {f'**{new}**' if worse else new}" if old or new else ""


if __name__ == "__main__":
    PARTS = {"refined": refined, "paper": paper, "grid": grid}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--replications", type=int, default=2000)
    parser.add_argument("--lengths", type=int, nargs="+", default=PUBLISHED_LENGTHS)
    parser.add_argument("--folder", type=Path, default=Path("replication"))
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    warnings.simplefilter("ignore", xfcts.FctsWarning)
    for part in options.parts:
        PARTS[part](options)
