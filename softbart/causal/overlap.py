"""How alike the arms are: their overlap, and their balance."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _args
from ..checks.evidence import Finding
from ..columns.sample import Sample
from ..design.design import Design
from ..design.encoders import Factor
from ..design.scaling import mean_and_sd
from ..inference.support import IMPUTE, LEAST_GAPS
from ..plots import figures
from ..tables.labels import for_figure, for_legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RARE = 0.05  # of an even share: a lower propensity means next to no such rows in that arm
SURE = 3.0  # standard errors
NOTED, SERIOUS = 0.05, 0.1  # shares of the rows


class Assignment(NamedTuple):
    """Which arm each row got, and which it might have got."""

    treatment: str
    arms: list[str]
    arm: np.ndarray
    chances: np.ndarray  # (row, arm)
    cases: np.ndarray

    def chosen(self, on: str) -> np.ndarray:
        return (on == "all") | ((self.arm > 0) == (on == "treated"))

    def lacking(self, on: str) -> float:
        """The share of the rows asked for that have next to no counterparts in another arm."""
        rare = (self.chances < RARE / len(self.arms)) & (self.arm[:, None] != range(len(self.arms)))
        weights = self.cases * self.chosen(on)
        return float(weights @ rare.any(axis=1) / max(weights.sum(), 1e-300))


def finding(rows: Assignment, on: str) -> Finding | None:
    if (share := rows.lacking(on)) < NOTED:
        return None
    kept = (
        "between(0.1, 0.9)" if len(rows.arms) == 2 else f"min(axis=1) > {0.2 / len(rows.arms):.2g}"
    )
    remedy = f"Fit again on data[res.propensity.{kept}], which changes whom the effect is for."
    if fine := [other for other in ("treated", "control") if rows.lacking(other) < NOTED]:
        remedy = (
            f'The effect on the {fine[0]} rows needs no such guess: pass on="{fine[0]}", which '
            "changes whom the effect is for."
        )
    whose = "rows" if on == "all" else f"{on} rows"
    return Finding(
        f"The arms do not overlap: {share:.0%} of the {whose} have a chance below "
        f"{RARE / len(rows.arms):.2g} of another arm, so the average effect on "
        f"{'all rows' if on == 'all' else 'them'} is extrapolated. See plot_overlap().",
        remedy,
        share >= SERIOUS,
    )


def check(rows: Assignment) -> Finding | None:
    """At the fit it is not known which effect is wanted, so it warns only if none is safe."""
    found = finding(rows, "all")
    is_any_fine = min(rows.lacking("treated"), rows.lacking("control")) < NOTED
    return found and found._replace(is_serious=found.is_serious and not is_any_fine)


def mind_given(rows: Assignment) -> None:
    """Warn if the user's own propensities contradict the arms that the rows got."""
    for number, arm in reversed(list(enumerate(rows.arms))):
        got, chances = 1.0 * (rows.arm == number), rows.chances[:, number]
        centred, spread = chances - chances.mean(), np.sqrt(np.sum(chances * (1 - chances)))
        if np.ptp(chances) and got @ centred < -SURE * got.std() * np.linalg.norm(centred):
            how = "is lower among the rows that got it than among the others"
        elif abs(np.sum(got - chances)) > max(2 * SURE * spread, 0.15 * len(got)):
            how = f"averages {chances.mean():.2f}, but {got.mean():.0%} of the rows got it"
        else:
            continue
        _args.warn(
            f"The propensity that you gave for {rows.treatment} = {arm} {how}. Is it another "
            "arm's? Give each arm its own, or leave propensity= out to have it estimated."
        )
        return


def balance(design: Design, sample: Sample, rows: Assignment, on: str) -> pd.DataFrame:
    """Each arm against the control, in the pooled s.d. before weighting."""
    target = {"all": 1, "treated": 1 - rows.chances[:, 0], "control": rows.chances[:, 0]}[on]
    weights = (
        rows.cases * target / np.maximum(rows.chances[np.arange(len(rows.arm)), rows.arm], 1e-9)
    )
    found = []
    for name, values in confounders(design, sample).items():
        present, (centre, unit) = ~np.isnan(values), mean_and_sd(values[~np.isnan(values)])
        values = np.nan_to_num((values - centre) / (unit or 1))

        def moments(
            arm: int, by: np.ndarray, x: np.ndarray = values, used: np.ndarray = present
        ) -> tuple[float, float]:
            by = by * (used & (rows.arm == arm))
            mean = by @ x / by.sum() if by.any() else np.nan
            return mean, by @ (x - mean) ** 2 / by.sum() if by.any() else np.nan

        for arm in range(1, len(rows.arms)):
            (low, one), (high, other) = moments(0, rows.cases), moments(arm, rows.cases)
            sd = np.sqrt((one + other) / 2) or 1.0
            after = moments(arm, weights)[0] - moments(0, weights)[0]
            found.append(
                (name, f"{rows.arms[arm]} vs {rows.arms[0]}", (high - low) / sd, after / sd)
            )
    return pd.DataFrame(found, columns=["term", "contrast", "before", "after"]).set_index("term")


def with_unknown(table: pd.DataFrame, design: Design, sample: Sample) -> pd.DataFrame:
    """With an empty row for each variable's missing values, if they are many. It warns of them."""
    shares = {name: sample.columns[name].isna().mean() for name in design.term_variables}
    if not (names := [name for name, share in shares.items() if share >= LEAST_GAPS]):
        return table
    _args.warn(
        f"Balance is not known where {_args.listing(names, 4)} is missing, in up to "
        f"{max(shares.values()):.0%} of the rows. The arms may differ there, however small these "
        f"numbers are. {IMPUTE}"
    )
    rows = [(f"{name}, where missing", own) for name in names for own in table["contrast"].unique()]
    return pd.concat([table, pd.DataFrame(rows, columns=["term", "contrast"]).set_index("term")])


def confounders(design: Design, sample: Sample) -> dict[str, np.ndarray]:
    """Each numeric term, and an indicator of each level of a factor and of missing values."""
    found = {}
    for term in [*design.terms, *(own.term for own in design.linear)]:
        if term.expression.is_supplied:
            continue
        reading = term.read(sample.columns)
        if isinstance(term.encoder, Factor):
            levels = list(enumerate(term.encoder.levels))
            for code, level in levels[len(levels) == 2 :]:
                found[f"{term.name} = {level}"] = 1.0 * (reading.values == code)
        else:
            found[term.name] = reading.values
        if term.encoder.has_missing:
            found[f"{term.name} is missing"] = 1.0 * reading.missing
    return found


def plot(rows: Assignment, ax: Any) -> "Figure":
    """For each arm but the control, the chance of it among its rows and among the others."""
    count, edges = len(rows.arms) - 1, np.linspace(0, 1, 41)
    all_axes = figures.panels(ax, count, (count, 1), (6, 1.5 + 2.5 * count))
    for arm, one in enumerate(all_axes, 1):
        others = rows.arms[0] if count == 1 else "any other"
        for marked, sign, name, colour in (
            (rows.arm == arm, 1, rows.arms[arm], figures.BLUE),
            (rows.arm != arm, -1, others, figures.GREY),
        ):
            cases = rows.cases[marked]
            counts = np.histogram(rows.chances[marked, arm], edges, weights=cases)[0]
            text = for_legend(f"{rows.treatment} = {name}", 40) + f" ({cases.sum():,.0f})"
            one.stairs(sign * counts, edges, fill=True, color=colour, alpha=0.8, label=text)
        one.axhline(0, color="black", linewidth=0.8)
        one.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
        chance = for_figure(f"{rows.treatment} = {rows.arms[arm]}")
        one.set(xlim=(0, 1), xlabel=f"Propensity of {chance}", ylabel="Rows")
        one.legend(frameon=False)
    return figures.figure(all_axes[0])
