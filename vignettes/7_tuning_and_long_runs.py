# %% [markdown]
# # Tuning, long runs and clusters
#
# Is the default of 50 trees right for these data, and what if the fit takes hours? `tune` compares
# settings by cross-validation. Any field of `Prior` can join the grid.

# %%
import softbart

df = softbart.datasets.friedman(n=250, p=10, seed=1)
tuned = softbart.tune("y ~ .", df, n_trees=[5, 20, 50], bandwidth=[0.1, 0.2], n_chains=2, seed=1)
tuned

# %%
tuned.plot()

# %% [markdown]
# All candidates share the folds, so judge a gap by `diff_se`, which is much smaller than `se`.
# `tuned.best` is the winner refitted on all rows. With no grid, `softbart.tune("y ~ .", df)`
# searches scalings, bandwidths and sizes by itself, at the cost of about twenty fits.
#
# ## Long runs
#
# `extend` continues every chain, and gives exactly the draws of one longer run.

# %%
res = softbart.fit("y ~ .", df, seed=1)
longer = res.extend(1000)
for each in (res, longer):
    print(each.draws["sigma"].shape, round(each.diagnostics().loc["f[0]", "ess_bulk"]))

# %% [markdown]
# With `checkpoint`, the chains are saved every few seconds. If the process dies, run the same call
# again: it carries on from the file, to the same draws. Ctrl-C raises a `KeyboardInterrupt` whose
# `.results` holds the draws so far; at a prompt, that is `sys.last_value.results`.

# %%
checkpointed = softbart.fit("y ~ .", df, seed=1, checkpoint="friedman.checkpoint")
checkpointed.params.equals(res.params)

# %% [markdown]
# ## More than one machine
#
# Chains, folds and candidates run on the active joblib backend, and the draws do not depend on it.
# Here the backend is a pool of processes.

# %%
import joblib

with joblib.parallel_config(backend="loky"):
    elsewhere = softbart.fit("y ~ .", df, seed=1)
elsewhere.params.equals(res.params)

# %% [markdown]
# For a Dask cluster, install the `dask` extra and change one word. The data goes to each worker
# once, and the chains of a worker that dies are run again. The draws are the same as here if the
# workers have the same kind of CPU.
#
# ```python
# from dask.distributed import Client
#
# client = Client()  # or the address of your scheduler
# with joblib.parallel_config(backend="dask"):
#     tuned = softbart.tune("y ~ .", df)
#
# # Predict over a Dask data frame:
# predictions = big.map_partitions(tuned.best.predict, meta=(None, float))
# ```
