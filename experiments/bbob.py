"""AMPEDE on the noiseless BBOB functions: the paper's Figures 1 and 2, and the runs in COCO's format."""

from collections.abc import Mapping
from typing import Any

from experiments import _bbob_figures, _bbob_tables, published
from jde import study
from jde.study import Document, Recording, Results, Study, exports, label, runtimes, statistics

_FIGURE_2_DIM = 5


def _settings(dim: int) -> dict[str, dict[str, Any]]:
    """The paper gives its rivals no settings. JADE's size was chosen because it fits Figure 2 at D = 5."""
    return {"cma_es": {"restarts": 7}, "jade": {"population_size": 5 * dim}}


def _recording(method: str, options: Mapping[str, Any], dim: int, max_evals: int) -> Recording:
    decades = [dim * 10**power for power in range(16) if dim * 10**power < max_evals]
    return Recording(checkpoints=[1, *decades], targets=runtimes.TARGETS)


class _AtDimension:
    """The runs at one dimension, with as many for each method."""

    def __init__(self, results: Results, dim: int) -> None:
        equal = statistics.equal_runs(results.where(dim=dim))
        self.dim, self.max_evals = dim, equal.distinct("max_evals")[0]
        self.times = {series.settings.method: runtimes.by_function(series) for series in equal.series}
        self.protocol = (
            f"A run has {self.max_evals:,} evaluations. {statistics.runs_note(results.where(dim=dim))}"
        )
        self.measure = "Expected running time (ERT)" + " over the best of BBOB-2009" * bool(
            published.best_of_2009(dim)
        )


def _report(results: Results, document: Document) -> None:
    document.text(f"Run n is on COCO's instance n. {published.CREDITS['ampede']} {published.CREDITS['bbob']}")
    _rivals(results, document)
    by_dim = {dim: _AtDimension(results, dim) for dim in results.distinct("dim")}
    document.heading("The paper's Figure 1")
    for dim, runs in by_dim.items():
        caption = (
            f"**Runtime distributions at D = {dim}.** {runs.protocol} Right of the vertical line, the curves "
            "come from simulated restarts."
        )
        figure = _bbob_figures.distributions(runs.times, dim, runs.max_evals)
        document.figure(f"runtimes_d{dim}", figure, caption)
    if _FIGURE_2_DIM in by_dim:
        document.heading("The paper's Figure 2")
        _ratios(by_dim[_FIGURE_2_DIM], document)
        _ranking(by_dim[_FIGURE_2_DIM], document)
    document.heading("Other views")
    for dim, runs in by_dim.items():
        document.heading(f"D = {dim}", level=3)
        table = _bbob_tables.shares(runs.times)
        caption = (
            f"**Share of the 51 targets reached** at D = {dim}, and runs that reached 1e-8. {runs.protocol}"
        )
        document.table(f"summary_d{dim}", table, caption, dict.fromkeys(table, ".3f"), main=True)
        figure = _bbob_figures.ratio_plot(runs.times, dim, runs.max_evals)
        caption = f"**{runs.measure}** at D = {dim}. A line ends at the last target that a run reached."
        document.figure(f"ert_d{dim}", figure, f"{caption} {runs.protocol}")
        if dim != _FIGURE_2_DIM:
            _ratios(runs, document)
    exports.coco(results, document)


def _rivals(results: Results, document: Document) -> None:
    """Says where the rivals' settings come from, and points out a folder whose JADE has others."""
    document.text(
        "The paper states no settings for its rivals, and probably took their results from COCO's archive. "
        "This study gives JADE 5 D members, a size that was chosen because it fits Figure 2, and lets CMA-ES "
        "restart. Our GA and DE-PSO are standard forms, not the archive's programs."
    )
    jade = [series.settings for series in results.where(method="jade").series]
    sizes = {one.options["population_size"] for one in jade}
    is_the_studys = all(
        one.options["population_size"] == _settings(one.dim)["jade"]["population_size"] for one in jade
    )
    if not is_the_studys and len(sizes) == 1:
        [size] = sizes
        document.text(
            f"**JADE has {size} members in this folder, not 5 D.** For 5 D members, use another "
            "`--output_dir`.",
            main=True,
        )


def _ranking(runs: _AtDimension, document: Document) -> None:
    pairs = _bbob_tables.beside_paper(runs.times, runs.dim)
    if pairs.empty:
        return
    table, functions = _bbob_tables.ranking(pairs)
    caption = (
        f"**The ranking in Figure 2**, by ERT to an error of 1e-7 at D = {runs.dim}. The ranks are over the "
        "functions on which the paper's value is legible for every method here: "
        f"{', '.join(map(label, functions)) or 'none'}. Methods that never reach the target tie. The paper's "
        f"ERT over ours is a median over the functions on which both are finite. {runs.protocol}"
    )
    document.table(f"ranking_d{runs.dim}", table, caption, dict.fromkeys(table, ".2f"), main=True)


def _ratios(runs: _AtDimension, document: Document) -> None:
    caption = (
        f"**{runs.measure}** at D = {runs.dim}, for each target error. Brackets hold half the 10 to 90% "
        "range. Where no run reached 1e-7, the median number of evaluations follows ∞. Solved counts the "
        f"runs that reached 1e-8. {runs.protocol}"
    )
    if runs.dim == _FIGURE_2_DIM:
        caption += (
            " In the paper's rows a dash is a value that is not legible in our copy. Its values cannot come "
            "from its stated budget of 50,000: its AMPEDE needs 87,000 evaluations on the sphere, and "
            "succeeds in 15 of 15 runs."
        )
    document.table(f"ert_d{runs.dim}", _bbob_tables.ratios(runs.times, runs.dim), caption)


STUDY = Study(
    name="bbob",
    title="AMPEDE on BBOB",
    suites=("bbob",),
    methods="ampede,mpede,jade,cma_es,ga,de_pso",
    dims="5,10,20",
    runs=15,
    max_evals="10000*D",
    settings=_settings,
    former_settings=lambda dim: _settings(dim) | {"jade": {}},
    recording=_recording,
    report=_report,
)

if __name__ == "__main__":
    study.main(STUDY)
