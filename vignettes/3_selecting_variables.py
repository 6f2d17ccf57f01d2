# %% [markdown]
# # Selecting variables among 1,000
#
# There are 250 rows and 1,000 numeric columns, of which x1 to x5 matter. We add two factors:
# `soil` shifts the response, and `site`, with 30 levels, is noise. Can the model tell?

# %%
import numpy as np

import softbart

rng = np.random.default_rng(1)
df = softbart.datasets.friedman(n=250, p=1000, seed=1)
df["soil"] = rng.choice(["clay", "loam", "sand"], 250)
df["site"] = rng.choice([f"site {k}" for k in range(30)], 250)
df["y"] += 3 * (df["soil"] == "loam")

res = softbart.fit("y ~ .", df, n_burn=5000, thin=10, seed=1)
res.selected()

# %%
res.plot_inclusion(max_terms=12)

# %% [markdown]
# A factor is one term. Its levels share one prior probability of being split on, so 30 levels do
# not give `site` 30 chances. An inclusion probability is no significance test, though: it depends
# on the prior and the number of trees, and correlated columns divide it between them.

# %%
res.inclusion().loc[["soil", "site"]].round(3)

# %% [markdown]
# ## Which terms act together?
#
# Terms interact when they lie on one path of a tree. Spare branches land on any term in use, so
# many pairs share a path now and then. The true pair does so far more often.

# %%
res.interactions().head(4).round(2)

# %%
res.partial_dependence(["x1", "x2"]).plot()

# %% [markdown]
# ## Groups
#
# Suppose the columns are genes in pathways of ten, and you expect few pathways to matter. `groups`
# puts the sparsity prior on the pathways. A finite `omega` adds sparsity within each.

# %%
pathways = {f"pathway {k + 1}": [f"x{10 * k + j}" for j in range(1, 11)] for k in range(100)}
prior = softbart.Prior(groups=pathways, omega=1.0)
grouped = softbart.fit("y ~ .", df, prior=prior, n_burn=5000, thin=10, seed=1)
grouped.inclusion(by="group").head(4).round(2)
