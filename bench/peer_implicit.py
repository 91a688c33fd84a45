"""The implicit library, on the objective that foldin's defaults give a log of distinct pairs."""

import copy
import os
import time
from typing import Any

import numpy as np
import pandas as pd
from implicit.cpu.als import AlternatingLeastSquares
from programs import seconds_for
from scipy import sparse

CONFIDENCE = 3.0
PENALTY = 30.0
# Seconds. One event at a time, a whole tail would take many minutes.
PATIENCE = 5


class Peer:
    """A model fitted to the first `known` pairs."""

    def __init__(self, pairs: pd.DataFrame, known: int) -> None:
        self.users, self.items = pairs["user"].to_numpy(), pairs["item"].to_numpy()
        self.known = known
        shape = (self.users.max() + 1, self.items.max() + 1)
        values = np.full(known, CONFIDENCE, np.float32)
        self.matrix = sparse.csr_matrix((values, (self.users[:known], self.items[:known])), shape)
        self.model = AlternatingLeastSquares(
            factors=64, regularization=PENALTY, iterations=10, num_threads=os.cpu_count(), random_state=0
        )
        self.train_seconds = seconds_for(lambda: self.model.fit(self.matrix, show_progress=False))

    def events_per_second(self, batch: int) -> float:
        """Both fold-ins and a top 10, for as many of the pairs after the known ones as there is time for."""
        model = copy.deepcopy(self.model)
        by_user, by_item = Histories(self.matrix), Histories(self.matrix.T.tocsr())
        events, began = 0, time.perf_counter()
        for start in range(self.known, len(self.users), batch):
            users, items = self.users[start : start + batch], self.items[start : start + batch]
            users_rows, items_rows = by_user.add(users, items), by_item.add(items, users)
            model.partial_fit_users(*users_rows)
            model.partial_fit_items(*items_rows)
            model.recommend(*users_rows, N=10)
            events += len(users)
            if time.perf_counter() - began > PATIENCE:
                break
        return events / (time.perf_counter() - began)

    def seconds_for_all_lists(self, sample: int) -> float:
        """Scaled up from an even sample, because each user costs the same."""
        users = np.linspace(0, self.matrix.shape[0] - 1, sample).astype(np.int32)
        seconds = seconds_for(lambda: self.model.recommend(users, self.matrix[users], N=10))
        return float(seconds * self.matrix.shape[0] / sample)


class Histories:
    """The rows of a matrix, which can grow without the whole being built again."""

    def __init__(self, matrix: Any) -> None:
        self.rows = np.split(matrix.indices, matrix.indptr[1:-1])
        self.width = matrix.shape[1]

    def add(self, rows: Any, columns: Any) -> tuple[Any, Any]:
        """Returns the rows that changed, and what they now hold."""
        news: dict[int, list[int]] = {}
        for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
            news.setdefault(row, []).append(column)
        for row, more in news.items():
            self.rows[row] = np.concatenate([self.rows[row], more], dtype=np.int32)
        held = [self.rows[row] for row in news]
        indices, ends = np.concatenate(held), np.cumsum([0, *map(len, held)], dtype=np.int32)
        values = np.full(len(indices), CONFIDENCE, np.float32)
        return np.array(list(news)), sparse.csr_matrix((values, indices, ends), (len(held), self.width))


def loss(pairs: pd.DataFrame, users: Any, items: Any) -> float:
    """The objective, worked out in the same way for either side's factors."""
    users, items = users.astype(np.float64), items.astype(np.float64)
    total = np.sum((users.T @ users) * (items.T @ items)) + PENALTY * (np.sum(users**2) + np.sum(items**2))
    for start in range(0, len(pairs), 200_000):
        part = pairs.iloc[start : start + 200_000]
        scores = np.einsum("ij,ij->i", users[part["user"]], items[part["item"]])
        total += np.sum(CONFIDENCE * (1 - scores) ** 2 - scores**2)
    return float(total)
