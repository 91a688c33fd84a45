"""Draws the first table of docs/accuracy.md as docs/accuracy.svg. Run it after changing that table."""

import itertools
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"
LABELS, PANEL, LONGEST_BAR, ROW, TOP = 200, 210, 145, 24, 56


def first_table() -> list[list[str]]:
    lines = (DOCS / "accuracy.md").read_text().splitlines()
    table = itertools.takewhile(bool, itertools.dropwhile(lambda line: not line.startswith("|"), lines))
    return [[cell.strip(" *").replace("`", "") for cell in line.strip("|").split("|")] for line in table]


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{words}</text>'


def main() -> None:
    (_, *logs), _, *rows = first_table()
    highest = max(float(cell) for row in rows for cell in row[1:])
    shapes = [text(12, 22, "How often the next item was in the top 10", 'font-size="15" font-weight="600"')]
    shapes += [text(LABELS + PANEL * at, TOP - 8, log, 'font-weight="600"') for at, log in enumerate(logs)]
    for line, (method, *rates) in enumerate(rows):
        y, colour = TOP + ROW * line, "#2563eb" if method.startswith("foldin") else "#a8b0bd"
        shapes.append(text(LABELS - 12, y + 14, method, 'text-anchor="end"'))
        for at, rate in enumerate(rates):
            x, length = LABELS + PANEL * at, LONGEST_BAR * float(rate) / highest
            shapes.append(f'<rect x="{x}" y="{y}" width="{length:.0f}" height="18" fill="{colour}"/>')
            shapes.append(text(x + length + 6, y + 14, rate))
    size = f'width="{LABELS + PANEL * len(logs)}" height="{TOP + ROW * len(rows) + 8}"'
    opening = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">',
        f'<rect {size} fill="white"/>',
    ]
    (DOCS / "accuracy.svg").write_text("\n".join([*opening, *shapes, "</svg>\n"]))


if __name__ == "__main__":
    main()
