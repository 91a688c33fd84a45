"""Draws the first table of docs/accuracy.md as docs/accuracy.svg. Run it after changing that table."""

import itertools
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"
LABELS, LONGEST_BAR, WIDTH, BAR, ROW, TOP = 130, 480, 780, 15, 42, 40


def first_table() -> list[list[str]]:
    lines = (DOCS / "accuracy.md").read_text().splitlines()
    table = itertools.takewhile(bool, itertools.dropwhile(lambda line: not line.startswith("|"), lines))
    return [[cell.strip(" *").replace("`", "") for cell in line.strip("|").split("|")] for line in table]


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{words}</text>'


def main() -> None:
    _, _, *rows = first_table()
    highest = max(float(row[1]) for row in rows)
    shapes = [text(12, 22, "How often the next item was in the top 10", 'font-size="15" font-weight="600"')]
    for line, (log, ours, theirs, peer, *_) in enumerate(rows):
        top = TOP + ROW * line
        shapes.append(text(LABELS - 12, top + BAR + 5, log, 'text-anchor="end"'))
        for y, rate, name, colour in [
            (top, ours, "foldin", "#2563eb"),
            (top + BAR + 1, theirs, peer, "#a8b0bd"),
        ]:
            length = LONGEST_BAR * float(rate) / highest
            shapes.append(f'<rect x="{LABELS}" y="{y}" width="{length:.0f}" height="{BAR}" fill="{colour}"/>')
            shapes.append(text(LABELS + length + 6, y + 12, f"{rate} {name}"))
    size = f'width="{WIDTH}" height="{TOP + ROW * len(rows)}"'
    opening = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">',
        f'<rect {size} fill="white"/>',
    ]
    (DOCS / "accuracy.svg").write_text("\n".join([*opening, *shapes, "</svg>\n"]))


if __name__ == "__main__":
    main()
