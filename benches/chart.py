"""Draw docs/performance.svg from the table in docs/performance.md."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent.parent / "docs"


def timings() -> dict[str, dict[str, float]]:
    """By workload, each program's seconds. A row with no workload continues the one above."""
    workloads: dict[str, dict[str, float]] = {}
    workload = ""
    for row in re.finditer(r"^\|(.*?)\|(.*?)\| ([\d.]+) s \|", (DOCS / "performance.md").read_text(), re.MULTILINE):
        workload = row[1].strip() or workload
        workloads.setdefault(workload, {})[row[2].strip()] = float(row[3])
    return workloads


def main() -> None:
    workloads = timings()
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "", "font.family": "sans-serif", "font.size": 9})
    heights = [len(programs) for programs in workloads.values()]
    size = (7, 0.25 * sum(heights) + 0.4 * len(heights))
    figure, panels = plt.subplots(len(heights), figsize=size, height_ratios=heights, layout="constrained")
    for panel, (workload, programs) in zip(panels, workloads.items(), strict=True):
        colours = ["#1f6feb" if name.startswith("Table2Graph") else "#9aa4ae" for name in programs]
        bars = panel.barh(list(programs), list(programs.values()), color=colours)
        panel.bar_label(bars, fmt="%g s", padding=3)
        panel.set_title(workload, loc="left", fontsize=9, fontweight="bold")
        panel.set(xticks=[], frame_on=False, xmargin=0.1)
        panel.tick_params(length=0)
        panel.invert_yaxis()
    figure.savefig(DOCS / "performance.svg", metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    main()
