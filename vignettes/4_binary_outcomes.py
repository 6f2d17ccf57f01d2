# %% [markdown]
# # Binary outcomes
#
# Who voted for Dole rather than Clinton in 1996? statsmodels bundles 944 answers to the American
# National Election Study. A response with two levels gets a probit model. As in R's `glm`, the
# event is the second level.

# %%
import numpy as np
import statsmodels.api as sm

import softbart

df = sm.datasets.anes96.load_pandas().data
df["vote"] = df["vote"].map({0: "Clinton", 1: "Dole"})
test = df[::4]
train = df.drop(test.index)

formula = "vote ~ selfLR + ClinLR + DoleLR + age + educ + income + TVnews"
res = softbart.fit(formula, train, seed=1)
print(res.summary())

# %% [markdown]
# `selfLR`, `ClinLR` and `DoleLR` are where respondents place themselves and the candidates, from 1
# (liberal) to 7 (conservative). Predictions are probabilities; `kind="link"` gives probits.

# %%
res.get_prediction(test.head(3)).summary_frame().iloc[:, :4].round(3)

# %% [markdown]
# ## Is it better than a linear probit?
#
# People tend to vote for the candidate they see as nearer, which is no linear function of the three
# placements. Compare log losses on the held-out quarter; lower is better.

# %%
from sklearn.metrics import log_loss

linear = sm.Probit.from_formula(formula, train.assign(vote=np.where(train["vote"] == "Dole", 1, 0)))
for name, model in {"soft BART": res, "linear probit": linear.fit(disp=False)}.items():
    print(f"{name}: {log_loss(test['vote'], model.predict(test)):.3f}")

# %%
res.partial_dependence(["selfLR", "ClinLR"]).plot()

# %% [markdown]
# Marginal effects are in probability per unit, and `plot_fit` draws a calibration curve.

# %%
res.get_margeff(["selfLR", "ClinLR", "income"])

# %%
res.plot_fit()
