"""One analysis for each member of an ensemble: how much of a result is chance?

The 50 members are simulated, with three trends (d = 0.95) and two long-memory directions (d = 0.3).
"""

import matplotlib.pyplot as plt

import xfcts

ensemble = xfcts.simulate(500, n_replications=50).curves.rename(replication="member")
ensemble = ensemble.chunk(member=10)

fit = ensemble.fcts.decompose(arg="x").compute()
print(fit.fcts.summary())
print(f"\nq_n is right in {int((fit.q_n == 3).sum())} members, q_s in {int((fit.q_s == 2).sum())}.")
print(
    f"The range holds the true q_s in {int(((fit.q_s_lower <= 2) & (fit.q_s_upper >= 2)).sum())}."
)

figure, axes = plt.subplots(2, sharex=True, layout="constrained")
for ax, subspace, truth in zip(axes, ["nonstationary", "long_memory"], [0.95, 0.3], strict=True):
    ensemble.fcts.memory(subspace, arg="x").fcts.plot(ax=ax)
    ax.axhline(truth, color="black", linewidth=1)
    ax.set_title(f"{subspace}: estimates, 95% intervals and the truth")
    ax.label_outer()
figure.savefig("ensemble.png")
