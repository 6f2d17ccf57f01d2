# %% [markdown]
# # Getting started
#
# Which baseline measurements predict how diabetes progresses over a year, and how well? The data
# are the 442 patients of Efron, Hastie, Johnstone and Tibshirani (2004), which scikit-learn
# bundles. We hold out every fifth patient.

# %%
from sklearn.datasets import load_diabetes

import softbart

df = load_diabetes(as_frame=True, scaled=False).frame.rename(columns={"target": "progression"})
df["sex"] = df["sex"].astype(int).astype("category")
test = df[::5]
train = df.drop(test.index)

res = softbart.fit("progression ~ .", data=train, seed=1)
print(res.summary())

# %% [markdown]
# `sigma` is the noise standard deviation, in the response's units. `P(included)` is the share of
# draws in which some tree splits on the term, and `share` is its part of all splits. With few
# predictors most get used now and then, so read both columns.
#
# ## Did the chains converge?
#
# Four chains ran. R-hat compares them: near 1 they agree, and above 1.1 for `sigma` or for the
# median row, `fit` warns you. The rows `f[...]` are the fitted function at some of the patients.

# %%
res.diagnostics().head(9).round(2)

# %%
res.plot_trace(["sigma", "sigma_mu"])

# %% [markdown]
# ## Predictions
#
# `mean_ci` bounds the expected progression of such a patient. `obs_ci` bounds one patient's own
# outcome, and should cover about 95% of the held-out values.

# %%
prediction = res.get_prediction(test).summary_frame()
prediction.head(3).round(1)

# %%
covered = test["progression"].between(prediction["obs_ci_lower"], prediction["obs_ci_upper"])
print(f"Covered: {covered.mean():.0%} of {len(test)} held-out patients")

# %% [markdown]
# ## What does body mass do?
#
# Partial dependence sets everybody's BMI to each value in turn, and averages the predictions. The
# grey lines are single patients. It describes the model, and is no causal effect by itself.

# %%
res.partial_dependence("bmi", ice=30).plot()

# %% [markdown]
# Average slopes and contrasts put this into a table that reads like regression coefficients.

# %%
res.get_margeff(["bmi", "bp", "sex"])

# %% [markdown]
# A fit can be saved, and opened in another process.

# %%
res.save("diabetes.softbart")
softbart.load("diabetes.softbart").predict(test.head(3))
