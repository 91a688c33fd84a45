"""Adds a column of vectors to a CSV catalogue, made from its text by a sentence model.

    pip install huggingface_hub numpy onnxruntime 'tokenizers>=1'
    python examples/item_vectors.py items.csv items-with-vectors.csv
    foldin train clicks.csv --items items-with-vectors.csv

An item's vector depends on its own text alone. So run this on new items as they come, with the same model,
and pass the result to `foldin send --items`.
"""

import argparse
import csv
import itertools
import sys
from pathlib import Path

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from tokenizers import Padding, Tokenizer, Truncation

BATCH = 32
MAX_TOKENS = 256


class SentenceModel:
    """A transformer in ONNX form. A text's vector is the mean of its tokens' vectors."""

    def __init__(self, name: str) -> None:
        def file(path: str) -> str:
            return str(Path(name, path) if Path(name).is_dir() else hf_hub_download(name, path))

        self.tokenizer = Tokenizer.from_file(file("tokenizer.json")).compile()
        self.session = onnxruntime.InferenceSession(file("onnx/model.onnx"))

    def vectors(self, texts: list[str]) -> NDArray[np.float32]:
        encodings = self.tokenizer.encode_batch(texts, padding=Padding(), truncation=Truncation(MAX_TOKENS))
        ids = np.array([encoding.ids for encoding in encodings], dtype=np.int64)
        mask = np.array([encoding.attention_mask for encoding in encodings], dtype=np.int64)
        inputs = {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)}
        wanted = {node.name: inputs[node.name] for node in self.session.get_inputs()}
        tokens = self.session.run(None, wanted)[0]
        sums = (tokens * mask[:, :, None]).sum(axis=1)
        unit: NDArray[np.float32] = (sums / np.linalg.norm(sums, axis=1, keepdims=True)).astype(np.float32)
        return unit


def text_of(row: dict[str, str], columns: list[str]) -> str:
    return ". ".join(row[column].replace("|", ", ") for column in columns if row[column])


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("catalogue", type=Path, help="a CSV file in UTF-8, with commas and a header")
    parser.add_argument("output", type=Path, help="where to write it again, with the column `vector`")
    parser.add_argument(
        "--text",
        nargs="+",
        default=["title", "name", "categories", "genres", "description"],
        metavar="COLUMN",
        help="the columns to read, where the catalogue has them (default: %(default)s)",
    )
    parser.add_argument(
        "--model",
        default="Xenova/all-MiniLM-L6-v2",
        help="a Hugging Face model or a folder, with tokenizer.json and onnx/model.onnx\n"
        "(default: %(default)s, which reads English)",
    )
    arguments = parser.parse_args()
    if not arguments.catalogue.is_file():
        parser.error(f"there is no file {arguments.catalogue}")
    if arguments.output.resolve() == arguments.catalogue.resolve():
        parser.error("the output would overwrite the catalogue while it is read: name another file")
    return arguments


def main() -> None:
    arguments = read_arguments()
    with arguments.catalogue.open(newline="", encoding="utf-8-sig") as source:
        reader = csv.DictReader(source)
        names = list(reader.fieldnames or [])
        columns = [name for wanted in arguments.text for name in names if name.lower() == wanted.lower()]
        if not columns:
            sys.exit(f"none of the columns {names} is one of {arguments.text}: name the text with --text")
        model = SentenceModel(arguments.model)
        with arguments.output.open("w", newline="", encoding="utf-8") as output:
            writer = csv.DictWriter(output, [name for name in names if name != "vector"] + ["vector"])
            writer.writeheader()
            while rows := list(itertools.islice(reader, BATCH)):
                texts = [text_of(row, columns) for row in rows]
                for row, text, vector in zip(rows, texts, model.vectors(texts), strict=True):
                    # Items with no text would otherwise all be each other's twins.
                    numbers = " ".join(f"{number:.4f}" for number in vector) if text else ""
                    writer.writerow(row | {"vector": numbers})


if __name__ == "__main__":
    main()
