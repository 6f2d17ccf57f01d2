# %% [markdown]
# # A model of your own
#
# A few wild responses can drag a Gaussian fit about. Student-t errors would resist them, and `fit`
# has no such family. `Forest` lets you write it: it is the sampler behind `fit`, one sweep at a
# time.

# %%
import matplotlib.pyplot as plt
import numpy as np

import softbart

rng = np.random.default_rng(1)
x = np.sort(rng.random(200))
truth = 0.4 * np.sin(2 * np.pi * x)
y = truth + 0.05 * rng.standard_t(1.5, 200)

# %% [markdown]
# A t error is a normal error whose precision is multiplied by a gamma weight. Given the weights,
# the forest sees a weighted regression; given the forest, the weights and σ are conjugate.
#
# A `Forest` rescales nothing. X must lie in [0, 1], and its default prior suits a function that
# spans about [-0.5, 0.5].


# %%
def student_t_bart(X, y, df=3, n_burn=1000, n_draws=2000):
    forest = softbart.Forest(X, seed=1, n_burn=n_burn)
    sigma, weights, draws = 0.1, np.ones(len(y)), []
    for _ in range(n_burn + n_draws):
        f = forest.step(y, sigma, weights)
        squares = (y - f) ** 2
        weights = rng.gamma((df + 1) / 2, 2 / (df + squares / sigma**2))
        sigma = np.sqrt(weights @ squares / rng.chisquare(len(y)))  # a flat prior on log sigma
        draws.append(f)
    return np.array(draws[n_burn:])


fits = {
    "Student-t": student_t_bart(x[:, None], y).mean(axis=0),
    "Gaussian": softbart.fit("y ~ x", {"x": x, "y": y}, seed=1).fittedvalues,
}

# %%
figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.plot(x, y, ".", color="grey", markersize=4)
ax.plot(x, truth, "k:", label="truth")
for name, f in fits.items():
    ax.plot(x, f, label=f"{name}: RMSE {np.sqrt(np.mean((f - truth) ** 2)):.3f}")
ax.set(xlabel="x", ylabel="y", ylim=(-1.2, 1.2))
legend = ax.legend()

# %% [markdown]
# The Gaussian chains chase different outliers, which is what their warning is about.
#
# For draws at new rows, call `forest.predict(X_new)` inside the loop. Several forests can share a
# sampler: give each the response less the others' fits.
