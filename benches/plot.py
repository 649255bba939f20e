"""Draws the results of peers.py as two SVG plots, with one panel a data set."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from report import Json, read_json

STYLE = {
    # Text stays text and ids are seeded, so the files are small and their diffs mean something.
    "svg.fonttype": "none",
    "svg.hashsalt": "featherdex",
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "xtick.minor.size": 0,
    "ytick.minor.size": 0,
}
# Shapes differ as well as colours, for readers who cannot tell the colours apart.
LOOKS = {
    "Featherdex": ("#d55e00", "o"),
    "LEANN": ("#0072b2", "s"),
    "IVF, recomputed": ("#009e73", "^"),
    "FAISS HNSW": ("#333333", "D"),
    "FAISS IVF-PQ, 48 B": ("#cc79a7", "v"),
    "FAISS IVF-PQ, 192 B": ("#7b3294", "P"),
    "LanceDB": ("#b8860b", "X"),
}
LOWEST_RECALL = 0.7

Panel = Callable[[Any, Json], None]


def main() -> None:
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("results", type=Path, nargs="+", help="files from peers.py --out")
    flags.add_argument("--out-dir", type=Path, required=True)
    flags.add_argument("--format", choices=["svg", "png"], default="svg")
    args = flags.parse_args()

    runs = [read_json(path) for path in args.results]
    for path, run in zip(args.results, runs, strict=True):
        if "systems" not in run:
            raise SystemExit(f"{path} is missing, or is not a result of peers.py")
    plots: dict[str, Panel] = {"recall-recomputes": recall_panel}
    if all(system["chosen"]["timing"] for run in runs for system in run["systems"]):
        plots["bytes-latency"] = latency_panel
    else:
        print("a run has no timings, so latency is not plotted")

    args.out_dir.mkdir(parents=True, exist_ok=True)
    with matplotlib.style.context(STYLE):
        for name, panel in plots.items():
            path = args.out_dir / f"{name}.{args.format}"
            draw(runs, panel).savefig(path, facecolor="white", metadata={"Date": None})
            print(path)


def draw(runs: Sequence[Json], panel: Panel) -> Any:
    figure = Figure(figsize=(max(6.5, 4.8 * len(runs)), 4.4), layout="constrained")
    panels = figure.subplots(1, len(runs), sharex=True, sharey=True, squeeze=False)[0]
    legend: dict[str, Any] = {}
    for axes, run in zip(panels, runs, strict=True):
        panel(axes, run)
        axes.set_title(f"{run['dataset']}, {run['passages']:,} passages")
        axes.label_outer()
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    columns = 4 if len(runs) > 1 else 3
    figure.legend(
        legend.values(), legend.keys(), loc="outside lower center", ncols=columns, frameon=False
    )
    return figure


def recall_panel(axes: Any, run: Json) -> None:
    for system in run["systems"]:
        # Systems that store their vectors recompute nothing and have no place on a log axis.
        if system["chosen"]["recomputes"] > 0:
            colour, marker = LOOKS[system["name"]]
            axes.plot(
                [point["recomputes"] for point in system["sweep"]],
                [point["recall"] for point in system["sweep"]],
                color=colour,
                marker=marker,
                markersize=4,
                label=system["name"],
            )
    axes.axhline(run["recall_goal"], color="#888888", linewidth=0.8, linestyle="--", zorder=1)
    axes.set(
        xscale="log",
        ylim=(LOWEST_RECALL, 1.005),
        xlabel="Embeddings recomputed a query",
        ylabel=f"Recall@{run['k']}",
    )
    plain_numbers(axes.xaxis)


def latency_panel(axes: Any, run: Json) -> None:
    for system in run["systems"]:
        colour, marker = LOOKS[system["name"]]
        point = system["chosen"]
        place = (system["bytes_per_passage"], point["timing"]["median_ms"])
        axes.plot(*place, marker, color=colour, markersize=8, label=system["name"])
        note = None
        if point["recall"] < run["recall_goal"]:
            note = f"recall only {point['recall']:.2f}"
        elif point["recomputes"] > 0:
            note = f"{place[0]:,.0f} B, {place[1]:,.0f} ms"
        if note:
            # The slow peers lie close together, and LEANN has free space on its right.
            beside = system["name"] == "LEANN"
            axes.annotate(
                note,
                place,
                (8, -3) if beside else (0, 8),
                textcoords="offset points",
                ha="left" if beside else "center",
                color=colour,
                size=9,
            )
    axes.set(
        xscale="log",
        yscale="log",
        xlabel="Index bytes a passage",
        ylabel=f"Median latency at recall@{run['k']} of {run['recall_goal']:.2f}, ms",
    )
    axes.margins(x=0.18, y=0.1)
    plain_numbers(axes.xaxis)
    plain_numbers(axes.yaxis)


def plain_numbers(axis: Any) -> None:
    axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axis.set_minor_formatter(NullFormatter())


if __name__ == "__main__":
    main()
