"""Prints the licences of the code that is linked into the program, for the release archive.

It searches each crate's whole source, because RocksDB, librdkafka, zstd and mimalloc keep their licences in
folders of their own, where tools that read only a crate's manifest do not look.
"""

import json
import re
import subprocess
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

LICENCE_FILE = re.compile(r"(un)?licen[cs]e|copying|copyright|notice", re.IGNORECASE)
# deny.toml allows only permissive licences. Code that also offers the GPL is used under its other licence.
GPL = re.compile(r"\s*GNU (AFFERO |LESSER )?GENERAL PUBLIC LICENSE")
RULE = "=" * 100


def cargo(*arguments: str) -> str:
    return subprocess.run(
        ["cargo", *arguments, "--locked"], stdout=subprocess.PIPE, text=True, check=True
    ).stdout


def linked_crates() -> list[dict[str, Any]]:
    """Other people's crates, without those that only the build or the tests use."""
    tree = cargo("tree", "--edges", "normal,no-proc-macro", "--prefix", "none")
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    crates = json.loads(cargo("metadata", "--format-version", "1"))["packages"]
    return [
        crate for crate in crates if crate["source"] and (crate["name"], f"v{crate['version']}") in linked
    ]


def licence_texts(folder: Path) -> Iterator[tuple[Path, str]]:
    for path in sorted(folder.rglob("*")):
        if (
            path.is_file()
            and LICENCE_FILE.match(path.name)
            and path.suffix not in (".rs", ".py", ".sh", ".pl")
        ):
            text = path.read_text(encoding="utf-8", errors="replace").strip("\n")
            if not GPL.match(text):
                yield path.relative_to(folder), text


def main() -> None:
    print(
        "The foldin program contains code from these crates. The licence files that they come with follow.\n"
    )
    files_by_text = defaultdict(list)
    for crate in linked_crates():
        name = f"{crate['name']} {crate['version']}"
        print(f"{name}: {crate['license']}", crate["repository"] or "")
        for path, text in licence_texts(Path(crate["manifest_path"]).parent):
            files_by_text[text].append(f"{name}: {path}")
    for text, files in files_by_text.items():
        print("", RULE, *files, RULE, "", text, sep="\n")


if __name__ == "__main__":
    main()
