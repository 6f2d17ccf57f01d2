"""What `make demo` runs: a fit of scikit-learn's diabetes data, with two figures."""

from pathlib import Path

from sklearn.datasets import load_diabetes

import softbart

df = load_diabetes(as_frame=True, scaled=False).frame
res = softbart.fit("target ~ .", data=df, seed=1)
print(res.summary())

folder = Path("demo-output")
folder.mkdir(exist_ok=True)
res.plot_inclusion().savefig(folder / "inclusion.png", dpi=120)
res.partial_dependence("bmi").plot().savefig(folder / "partial_dependence.png", dpi=120)
print(f"\nSaved inclusion.png and partial_dependence.png in {folder}/")
