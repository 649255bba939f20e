"""The lake benchmark's results as Markdown."""

from report import Json, table


def markdown(results: Json) -> str:
    builder = "on Ray" if results["build"]["ray"] else "by `featherdex build`"
    return "\n\n".join(
        [
            f"## {results['dataset']} on object storage",
            f"{results['passages']:,} passages, built {builder}. moto with "
            f"{results['delay_ms']:g} ms added to each request, "
            f"{results['workers']} workers on {results['processor']}.",
            *_starts(results["starts"]),
            *_cold([results["merged"], results["shares"]]),
            *_segments(results),
        ]
    )


def _starts(starts: list[Json]) -> list[str]:
    columns = [
        ("Collections", "collections", ",.0f"),
        ("Ready, s", "ready_seconds", ".2f"),
        ("Slowest, s", "slowest_ready_seconds", ".2f"),
        ("Requests until ready", "requests", ".0f"),
        ("Listing all, s", "list_seconds", ".2f"),
        ("Resident MB", "resident_mb", ".1f"),
    ]
    rows = [[format(start[key], style) for _, key, style in columns] for start in starts]
    return [
        table([title for title, _, _ in columns], rows),
        "Medians of a writer's starts. The memory is that after listing all and searching one.",
    ]


def _cold(layouts: list[Json]) -> list[str]:
    def pair(values: Json, style: str, unit: float = 1) -> str:
        return f"{values['median'] / unit:{style}} / {values['max'] / unit:{style}}"

    rows = [
        [
            str(layout["segments"]),
            kind.capitalize(),
            *(pair(runs[key], "g") for key in ("round_trips", "requests", "other_than_listings")),
            pair(runs["bytes"], ",.1f", 1e3),
            pair(runs["bytes"], ".1%", layout["raw_text_bytes"]),
            pair(runs["milliseconds"], ",.0f"),
        ]
        for layout in layouts
        for kind in ("first", "repeat")
        for runs in [layout["cold"][kind]]
    ]
    header = ["Segments", "Search", "Round trips", "Requests", "Not listings", "kB read"]
    cold = layouts[0]["cold"]
    return [
        table([*header, "Share of raw text", "ms"], rows),
        f"Median / most of {cold['queries']} queries with k = {cold['k']}, each on a new server "
        "with an empty cache. Round trips are the longest chain of requests that do not overlap. "
        "The times include moto's own, and it answers one request at a time.",
    ]


def _segments(results: Json) -> list[str]:
    merged, shares = results["merged"], results["shares"]
    many = f"{shares['segments']} segments"
    swept = [
        [str(one["k"]), f"{one['target_recall']:g}"]
        + [cell for it in (one, other) for cell in (f"{it['recall']:.3f}", _count(it))]
        for one, other in zip(merged["searches"], shares["searches"], strict=True)
    ]
    equal = [
        [str(row["k"]), f"{row['recall']:.3f}", f"{row['merged']:.1f}"]
        + (
            ["not reached", ""]
            if row["shares"] is None
            else [f"{row['shares']:.1f}", f"{row['shares'] / row['merged']:.2f}"]
        )
        for row in results["at_equal_recall"]
    ]
    return [
        table(
            ["k", "Target", "Recall, 1 segment", "Recomputes", f"Recall, {many}", "Recomputes"],
            swept,
        ),
        table(["k", "Recall", "Recomputes, 1 segment", f"Recomputes, {many}", "Ratio"], equal),
        f"Means of {results['queries']:,} queries. The last table has one segment's recall at the "
        "default target, and what the others need for it, interpolated between targets.",
    ]


def _count(search: Json) -> str:
    return f"{search['recomputes']:.1f}"
