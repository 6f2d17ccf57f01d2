# %% [markdown]
# # Why soft trees
#
# An ordinary tree sends a row left or right, so it builds a smooth curve out of steps. A soft tree
# sends a share of the row each way, and learns how gradual that handover is. Does that help on a
# smooth function, and does it hurt when the truth really jumps?

# %%
import matplotlib.pyplot as plt

import softbart
from softbart.datasets import curve

priors = {"soft": softbart.Prior(), "BART": softbart.Prior.bart()}
figure, axes = plt.subplots(2, 2, figsize=(9, 6), sharex=True, sharey="row", layout="constrained")
fits = {}
for row, (shape, sigma) in zip(axes, [("sine", 2.0), ("step", 0.1)], strict=True):
    df = curve(shape, n=250, sigma=sigma, seed=1)
    truth = curve(shape, n=500, sigma=0, seed=2).sort_values("x")
    for ax, (name, prior) in zip(row, priors.items(), strict=True):
        res = fits[shape, name] = softbart.fit("y ~ x", df, prior=prior, seed=1)
        res.partial_dependence("x", grid=truth["x"]).plot(ax)
        ax.plot(truth["x"], truth["y"], "k:")
        error = ((res.predict(truth) - truth["y"]) ** 2).mean() ** 0.5
        ax.set_title(f"{name}: RMSE {error:.2f} against the dotted truth", loc="left")

# %% [markdown]
# On the sine, soft trees have the smaller error and the narrower band. On the step both find the
# jump, and their error comes from the gap between the two rows on either side of it.
#
# Soft trees can jump because each tree has its own bandwidth. Fit the step with a single tree, and
# its bandwidth shrinks far below its prior mean of 0.1.

# %%
single = softbart.fit("y ~ x", curve("step", sigma=0.1, seed=1), n_trees=1, seed=1)
single.plot_tree()

# %% [markdown]
# Without the truth at hand, leave-one-out cross-validation can compare the two. Higher is better.

# %%
for name in priors:
    print(name, fits["sine", name].loo())
