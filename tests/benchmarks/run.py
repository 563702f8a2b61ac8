"""Measure xfcts beside its peers, and print the tables of docs/speed.md.

It writes about 5 GB of files, and 8 GB more while it measures `split`. Run it on an idle machine.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from multiprocessing import get_context
from pathlib import Path

import files
import numpy as np
from cases import CASES, PEER_SERIES

HERE = Path(__file__).parent
IMPORT = """
import time
start = time.perf_counter()
import xarray, dask.array
middle = time.perf_counter()
import xfcts
print((time.perf_counter() - middle) / (middle - start))
"""


def python(*arguments):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def prepare(folder):
    for name in ("field", "steep", "slow", "tall", "wide"):
        if not (path := folder / f"{name}.nc").exists():
            files.make(name, path)
        if name not in ("tall", "wide") and not path.with_suffix(".npy").exists():
            np.save(path.with_suffix(".npy"), files.exact_eigenvalues(path))


def measure(cases, folder, repeats):
    """Round by round, so that a machine whose speed drifts slows both sides of a ratio."""
    rounds = [{c: python(HERE / "cases.py", c, folder) for c in cases} for _ in range(repeats)]
    print("| Case | Seconds | Range | Peak MB | Passes | Tasks |\n|---|--:|--:|--:|--:|--:|")
    return {case: report(case, [each[case] for each in rounds]) for case in cases}


def report(case, runs):
    """The median time and the highest peak of several runs."""
    times = [run["seconds"] for run in runs]
    result = runs[0] | {
        "seconds": np.median(times),
        "megabytes": max(run["megabytes"] for run in runs),
    }
    passes = f"{result['passes']:.3g}" if result["passes"] else ""
    row = [
        case,
        f"{result['seconds']:.2f}",
        f"{min(times):.2f} to {max(times):.2f}",
        f"{result['megabytes']:.0f}",
        passes,
        result.get("tasks", ""),
    ]
    print("|", " | ".join(map(str, row)), "|", flush=True)
    return result


def targets(found, folder):
    """Each figure, with the target that it should be at most or at least."""

    def ratio(top, bottom, what="seconds"):
        return found[top][what] / found[bottom][what]

    def error(case, name, count):
        exact = np.load(folder / f"{name}.npy")
        return np.abs(found[case]["eigenvalues"] / exact - 1)[:count].max()

    steep, scale = np.load(folder / "steep.npy"), 20_000 / PEER_SERIES
    flagged = found["no_basis_slow"]["flagged"]
    return [
        (
            "Projection and `decompose`, time over a bare read",
            ratio("projected", "read"),
            "at most",
            2.5,
        ),
        ("its peak memory, MB", found["projected"]["megabytes"], "at most", 600),
        (
            "at ten times the length, time ratio",
            ratio("projected_long", "projected"),
            "at most",
            11,
        ),
        (
            "at ten times the length, memory ratio",
            ratio("projected_long", "projected", "megabytes"),
            "at most",
            1.5,
        ),
        (
            "`decompose` with no basis, times faster than xeofs",
            ratio("xeofs", "no_basis"),
            "at least",
            5,
        ),
        ("its passes", round(found["no_basis"]["passes"], 6), "at most", 4),
        ("its peak memory, MB", found["no_basis"]["megabytes"], "at most", 800),
        ("error in 8 eigenvalues", error("no_basis", "field", 8), "at most", 1e-6),
        (
            f"the same with s1/s4 = {np.sqrt(steep[0] / steep[3]):.0f}",
            error("no_basis_steep", "steep", 8),
            "at most",
            1e-6,
        ),
        (
            f"Slow spectrum, error in 10 eigenvalues ({'flagged' if flagged else 'not flagged'})",
            error("no_basis_slow", "slow", 10),
            "at most",
            np.inf if flagged else 1e-3,
        ),
        (
            "Local `whittle`, times faster than pyelw",
            scale * ratio("pyelw_local", "whittle_local"),
            "at least",
            40,
        ),
        (
            "Two-step `whittle`, times faster than pyelw",
            scale * ratio("pyelw_two_step", "whittle_two_step"),
            "at least",
            15,
        ),
        ("1000 panels, time over their thin SVD", ratio("panels", "panels_svd"), "at most", 5),
        (
            "Import, share added to xarray and dask.array",
            np.median([python("-c", IMPORT) for _ in range(9)]),
            "at most",
            0.3,
        ),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--folder", type=Path, help="keep the files here, and reuse them")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        folder.mkdir(exist_ok=True)
        with get_context("spawn").Pool(1) as pool:  # a child starts with its parent's peak memory
            pool.apply(prepare, [folder])
        found = measure(arguments.cases or CASES, folder, arguments.repeats)
        if not arguments.cases:
            print("\n| Figure | Measured | Target | Met |\n|---|--:|--:|---|")
            for name, value, side, target in targets(found, folder):
                met = value <= target if side == "at most" else value >= target
                goal = f"{side} {target:g}" if np.isfinite(target) else "at most 0.001, or flagged"
                print(f"| {name} | {value:.3g} | {goal} | {'yes' if met else 'NO'} |")


if __name__ == "__main__":
    main()
