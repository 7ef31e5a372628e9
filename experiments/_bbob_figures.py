"""The AMPEDE paper's figures, for one dimension."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from experiments import published
from jde.study import plots, runtimes

ByMethod = Mapping[str, Mapping[int, runtimes.Runtimes]]

GROUPS = {
    "All functions": range(1, 25),
    "Separable (F1-F5)": range(1, 6),
    "Low or moderate conditioning (F6-F9)": range(6, 10),
    "High conditioning, unimodal (F10-F14)": range(10, 15),
    "Multimodal, global structure (F15-F19)": range(15, 20),
    "Multimodal, weak structure (F20-F24)": range(20, 25),
}


def distributions(times: ByMethod, dim: int, max_evals: int) -> Figure:
    """Figure 1: the share of function and target pairs that simulated restarts reach within a budget."""
    present = {function for runs in times.values() for function in runs}
    groups = {
        heading: present.intersection(group)
        for heading, group in GROUPS.items()
        if present.intersection(group)
    }
    figure, panels = plots.grid(list(groups), 3, (3.4, 2.7))
    style, best = plots.styles(times), published.best_of_2009(dim)
    samples = {method: {f: one.bootstrap() for f, one in runs.items()} for method, runs in times.items()}
    powers = np.linspace(0, 7, 141)

    def reached(evaluations: list[np.ndarray]) -> np.ndarray:
        shares = [
            np.searchsorted(np.sort(one, axis=None), dim * 10**powers, "right") / one.size
            for one in evaluations
        ]
        return np.mean(shares, axis=0)

    for panel, functions in zip(panels, groups.values(), strict=True):
        if best:
            panel.plot(
                powers, reached([best[f] for f in sorted(functions)]), color="0.7", lw=3, label="Best of 2009"
            )
        for method, sampled in samples.items():
            if own := [sampled[f] for f in sorted(functions) if f in sampled]:
                panel.plot(powers, reached(own), markevery=12, **style[method])
        panel.axvline(np.log10(max_evals / dim), color="0.3", lw=0.8, ls=":", label="Budget of one run")
        panel.set(xlim=(0, 7), ylim=(0, 1.02))
    return plots.finish(
        figure,
        f"log10(evaluations / D), {_protocol(dim, max_evals)}",
        "Share of function and target pairs reached",
    )


def _protocol(dim: int, max_evals: int) -> str:
    return f"D = {dim}, runs of {max_evals:,} evaluations"


def ratio_plot(times: ByMethod, dim: int, max_evals: int) -> Figure:
    """Figure 2's ratios, as a panel for each function. A line ends at the last target that was reached."""
    functions = sorted({function for runs in times.values() for function in runs})
    figure, panels = plots.grid(
        [f"F{f}" for f in functions], 4, (2.5, 1.7) if len(functions) > 8 else (2.7, 2.4)
    )
    style, best = plots.styles(times), published.best_of_2009(dim)
    for panel, function in zip(panels, functions, strict=True):
        for method, runs in times.items():
            if function in runs:
                ratio = runs[function].expected() / best.get(function, 1)
                panel.plot(
                    np.log10(runtimes.TARGETS),
                    np.where(np.isinf(ratio), np.nan, ratio),
                    markevery=10,
                    **style[method],
                )
        plots.log_y(panel)
        panel.set(xlim=(2.3, -8.3), xticks=range(2, -9, -2))
    return plots.finish(
        figure,
        f"log10(target error), {_protocol(dim, max_evals)}",
        "ERT over the best of 2009" if best else "ERT",
    )
