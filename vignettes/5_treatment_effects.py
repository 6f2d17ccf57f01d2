# %% [markdown]
# # Treatment effects
#
# In this simulation, people with a high `x1` are likelier to be treated and also do better anyway.
# The true effect of `z` is `1 + 2 x3`, which averages 2. What does the treatment do, and for whom?

# %%
import matplotlib.pyplot as plt

import softbart

df = softbart.datasets.treatment(n=800, seed=1)
print(f"Raw difference: {df.groupby('z')['y'].mean().diff()[1]:.2f}")

# %% [markdown]
# ## One effect: the partially linear model
#
# `linear="z"` fits `y = f(x) + β z`. The trees adjust for the confounders in whatever shape they
# act, and β reads like any regression coefficient.

# %%
constant = softbart.fit("y ~ .", df, linear="z", seed=1)
constant.conf_int().assign(mean=constant.params).round(2)

# %% [markdown]
# ## An effect for each row: the varying coefficient model
#
# `varying="z"` fits `y = f(x) + z g(x)`, with a second forest for g. The summary has the average
# effect, and the terms that modify it.

# %%
res = softbart.fit("y ~ .", df, varying="z", seed=1)
print(res.summary())

# %%
rows = df.sort_values("x3")
effect = res.coefficient(rows).summary_frame()
figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
ax.fill_between(rows["x3"], effect["mean_ci_lower"], effect["mean_ci_upper"], alpha=0.2)
ax.plot(rows["x3"], effect["mean"], ".", markersize=3, label="estimate, with 95% interval")
ax.plot(rows["x3"], 1 + 2 * rows["x3"], "k:", label="truth")
ax.set(xlabel="x3", ylabel="Effect of z")
legend = ax.legend()

# %% [markdown]
# These are causal effects only if every confounder is among the predictors. Under strong
# confounding, the prior that keeps f simple can push some of f into the effect. The usual guard is
# to add an estimate of the propensity score as a predictor.

# %%
df["propensity"] = softbart.fit("z ~ . - y", df, seed=1).fittedvalues
softbart.fit("y ~ .", df, varying="z", seed=1).get_margeff("z")
