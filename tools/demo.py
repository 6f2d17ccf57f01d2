"""What `make demo` runs: the README's example, and what one would ask next."""

from pathlib import Path

from sklearn.datasets import load_diabetes

import softbart

df = load_diabetes(as_frame=True, scaled=False).frame
res = softbart.fit("target ~ .", data=df, seed=1)
effects = res.effects({"age": 10}, by="sex")
print(res.summary(), effects, effects.test("sex"), res.select(), sep="\n\n")

folder = Path("demo-output")
folder.mkdir(exist_ok=True)
figures = {
    "effects": effects.plot(),
    "curves": res.plot_effects(max_terms=3),
    "importance": res.plot_importance(),
    "ppc": res.plot_ppc(),
}
for name, figure in figures.items():
    figure.savefig(folder / f"{name}.png", dpi=100)
print(f"\nSaved four figures in {folder}/")
