"""The paper's comparison on real data: hard trees' error over soft trees', on random splits.

python benchmarks/hard_trees.py --data DIR
"""

import argparse

import pandas as pd
from common import Results, add_data_option, read_sets, rmse, softbart, with_errors

PRIORS = {"SBART": softbart.Prior(), "DART": softbart.Prior.dart(), "BART": softbart.Prior.bart()}


def run(df: pd.DataFrame, seed: int) -> dict[str, float]:
    test = df.sample(frac=0.2, random_state=seed)
    train = df.drop(index=test.index, columns="fold")
    errors = {
        name: rmse(softbart.fit("y ~ .", train, prior=prior, seed=seed).predict(test), test["y"])
        for name, prior in PRIORS.items()
    }
    return {name: errors[name] / errors["SBART"] for name in ("DART", "BART")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    parser.add_argument("--replicates", type=int, default=10)
    args, results = parser.parse_args(), Results("hard_trees")
    sets = read_sets(args.data)
    table = pd.DataFrame(
        results.get(lambda data, seed: run(sets[data], seed), data=name, seed=seed)
        for seed in range(args.replicates)
        for name in sets
    )
    print(with_errors(table.drop(columns="seed"), "data"))


if __name__ == "__main__":
    main()
