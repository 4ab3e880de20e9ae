"""Turns the records into a table and a plot."""

from collections import defaultdict

import numpy as np

from tests.benchmarks.optimizers.links import FOREIGN, SIMULATED
from tests.benchmarks.optimizers.trials import NEAR_DB, OUT_OF_SERVICE, SHAPES

COLUMNS = (
    "Link", "Method", "Links", "Until near", "Travel", "Whole run", "Shortfall, dB",
    "End near", "Dip, dB", "Dip ≤ 0.5 dB", "Worse", "Aborted",
)  # fmt: skip
HEALTHY_COLUMNS = (
    "Link", "Links", "Unchanged", "Within 6", "Dip ≤ 0.5 dB", "Deepest dip, dB", "Aborted",
)  # fmt: skip
RETUNE_COLUMNS = (
    "Link", "Method", "Links", "Until near", "Retunes", "Nine in ten", "At most 3",
    "Measurements", "Shortfall, dB", "End near", "Worse",
)  # fmt: skip
_WORSE_DB = 0.05


def grouped(records, out_of_service=False):
    """Runs of one kind by link and by method, with `subgradient` at its best step alone."""
    groups = defaultdict(lambda: defaultdict(list))
    for record in records:
        link = (record["physics"], record["size"], record["objective"])
        if record["method"].startswith(OUT_OF_SERVICE) == out_of_service:
            groups[link][record["method"].removeprefix(OUT_OF_SERVICE)].append(record)
    for methods in groups.values():
        steps = [method for method in methods if method.startswith("subgradient")]
        steps.sort(key=lambda m: (_until_near(methods[m]), np.median(_column(methods[m]))))
        for method in steps[1:]:
            del methods[method]
    order = SIMULATED + FOREIGN
    return {link: groups[link] for link in sorted(groups, key=lambda link: order.index(link[0]))}


def table(groups):
    rows = [COLUMNS, ["---"] * len(COLUMNS)]
    for (physics, size, objective), methods in groups.items():
        shown = [method for method in methods if "healthy" not in method]
        for i, method in enumerate(sorted(shown, key=lambda m: not m.startswith("guided"))):
            link = "" if i else f"**{physics}, {size}, `{objective}`**"
            rows.append([link, method, *_figures(methods[method])])
    return _markdown(rows)


def retune_table(groups):
    rows = [RETUNE_COLUMNS, ["---"] * len(RETUNE_COLUMNS)]
    for (physics, size, objective), methods in groups.items():
        for i, (method, runs) in enumerate(methods.items()):
            link = "" if i else f"**{physics}, {size}, `{objective}`**"
            rows.append([link, method, *_retune_figures(runs)])
    return _markdown(rows)


def healthy_table(groups):
    rows = [HEALTHY_COLUMNS, ["---"] * len(HEALTHY_COLUMNS)]
    for (physics, size, objective), methods in groups.items():
        for method, runs in methods.items():
            if "healthy" in method:
                link = f"{physics}, {size}, `{objective}`{', floor' * method.endswith('floor')}"
                if not method.startswith("guided"):
                    link += f", {method.partition(',')[0]}"
                rows.append([link, *_healthy_figures(runs)])
    return _markdown(rows)


def notes(groups):
    """The figures that do not fit the tables."""
    for physics in SIMULATED + FOREIGN:
        runs = [
            r for link, ms in groups.items() if link[0] == physics for r in ms.get("guided", ())
        ]
        for key in ("gaps", "offsets") if runs else ():
            errors, stated = np.abs([pair for run in runs for pair in run[key]]).T
            yield (
                f"Diagnosis of {key}, {physics}: median error {np.median(errors):.0f} MHz, "
                f"{np.mean(errors <= stated):.0%} within one stated sigma, "
                f"{np.mean(errors <= 2 * stated):.0%} within two"
            )


def plot(groups, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 5.8), layout="constrained")
    axes = figure.subplots(len(SIMULATED), len(SHAPES), sharex=True, sharey="row")
    colours = {
        "guided": "#0072B2", "subgradient": "#D55E00", "COBYQA": "#009E73",
        "CMA-ES": "#CC79A7", "Bayesian": "#E69F00",
    }  # fmt: skip
    for physics, row in zip(SIMULATED, axes, strict=True):
        for (size, objective), axis in zip(SHAPES, row, strict=True):
            for method, runs in groups[physics, size, objective].items():
                if "," in method and not method.startswith("subgradient"):
                    continue
                name, counts = method.split(",")[0], np.arange(1, 301)
                shares = 100 * np.mean(_arrivals(runs)[:, None] <= counts, axis=0)
                end = max(len(run["shortfalls_db"]) for run in runs) if name != "guided" else None
                width = 2.6 if name == "guided" else 1.4
                axis.step(
                    counts[:end],
                    shares[:end],
                    colours.get(name, "k"),
                    where="post",
                    lw=width,
                    label=name,
                )
            axis.set(
                xscale="log", xlim=(1, 300), title=f"{physics}, {size} subchannels, {objective}"
            )
            axis.set_xticks([1, 3, 10, 30, 100, 300], ["1", "3", "10", "30", "100", "300"])
            axis.grid(alpha=0.25)
            axis.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("Measurements")
    figure.supylabel(f"Links that have come within {NEAR_DB} dB of the optimum, %")
    handles, labels = axes[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=5, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def _markdown(rows):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def _healthy_figures(runs):
    outcomes, dips_db = _column(runs, "outcome"), _column(runs, "dip_db")
    is_quick = np.array([len(run["shortfalls_db"]) <= 6 for run in runs])
    return (
        len(runs),
        f"{np.mean(outcomes == 'unchanged'):.1%}",
        f"{np.mean((outcomes == 'unchanged') & is_quick):.1%}",
        f"{np.mean(dips_db <= 0.5):.0%}",
        f"{dips_db.max():.2f}",
        np.count_nonzero(outcomes == "aborted"),
    )


def _retune_figures(runs):
    retunes = np.array([len(run["shortfalls_db"]) - 1 for run in runs])
    starts_db, finals_db = np.array([run["shortfalls_db"][0] for run in runs]), _column(runs)
    near = _until_near(runs) - 1
    return (
        len(runs),
        f"{near:g}" if near < np.inf else "not reached",
        f"{np.median(retunes):g}",
        np.quantile(retunes, 0.9, method="inverted_cdf"),
        f"{np.mean(retunes <= 3):.0%}",
        f"{np.median(_column(runs, 'measurements')):g}",
        f"{np.median(finals_db):.2f}",
        f"{np.mean(finals_db <= NEAR_DB):.0%}",
        np.count_nonzero(finals_db > starts_db + _WORSE_DB),
    )


def _column(runs, key="final_db"):
    return np.array([run[key] for run in runs])


def _in_need(runs):
    """A link that starts near its optimum says nothing about speed."""
    return [run for run in runs if run["shortfalls_db"][0] > NEAR_DB]


def _arrivals(runs):
    nears = [np.flatnonzero(np.array(run["shortfalls_db"]) <= NEAR_DB) for run in _in_need(runs)]
    return np.array([near[0] + 1 if len(near) else np.inf for near in nears] or [1])


def _until_near(runs):
    return float(np.median(_arrivals(runs)))


def _figures(runs):
    finals_db, dips_db = _column(runs), _column(runs, "dip_db")
    starts_db = np.array([run["shortfalls_db"][0] for run in runs])
    near = _until_near(runs)
    return (
        len(runs),
        f"{near:g}" if near < np.inf else "not reached",
        f"{np.median(_column(_in_need(runs) or runs, 'travel')):g}",
        f"{np.median([len(run['shortfalls_db']) for run in runs]):g}",
        f"{np.median(finals_db):.2f}",
        f"{np.mean(finals_db <= NEAR_DB):.1%}",
        f"{np.median(dips_db):.2f}",
        f"{np.mean(dips_db <= 0.5):.0%}",
        np.count_nonzero(finals_db > starts_db + _WORSE_DB),
        sum(run.get("outcome") == "aborted" for run in runs),
    )
