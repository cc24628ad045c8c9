"""LightGBM's model text, read into weighted rules.

A tree is its rightmost leaf, plus an amount for each split at which a row goes left.
"""

from dataclasses import dataclass, replace

import numpy as np

from carpgis.stats.rules import Rules, Split

#: Bits of a split's `decision_type` in LightGBM's model text.
_CATEGORICAL, _MISSING_LEFT, _LEARNT_MISSING = 1, 2, 8


@dataclass(frozen=True)
class Forest:
    """Rules in the order that they were grown, with each one's tree, gain and column."""

    rules: Rules
    trees: np.ndarray
    gains: np.ndarray
    columns: np.ndarray

    @classmethod
    def of_constant(cls, constant: float, depth: int) -> "Forest":
        """Tree 0, to which trees of at most `depth` splits can be added."""
        rules = Rules((), np.zeros((1, depth), dtype=np.int32), np.array([constant]))
        return cls(rules, np.zeros(1, dtype=int), np.zeros(1), np.zeros(1, dtype=int))

    def first(self, count: int) -> "Forest":
        """The constant and the first `count` trees."""
        kept = self.trees <= count
        rules = replace(self.rules, paths=self.rules.paths[kept], weights=self.rules.weights[kept])
        return Forest(rules, self.trees[kept], self.gains[kept], self.columns[kept])

    def extended(self, model_text: str, first: int, medians: np.ndarray) -> "Forest":
        """With a LightGBM model's trees added, numbered from `first`.

        In a column that was complete in training LightGBM would read a missing value as 0. Here
        it goes where the column's entry in `medians` goes.
        """
        reader = _Reader(self.rules, medians)
        for number, text in enumerate(model_text.split("\nend of trees")[0].split("\nTree=")[1:]):
            reader.read(first + number, text)
        paths, weights, trees, gains, columns = zip(*reader.rules, strict=True)
        rules = Rules(
            tuple(reader.splits),
            np.concatenate([self.rules.paths, np.array(paths, dtype=np.int32)]),
            np.append(self.rules.weights, weights),
        )
        return Forest(
            rules,
            np.append(self.trees, trees),
            np.append(self.gains, np.array(gains, dtype=float)),
            np.append(self.columns, columns),
        )


class _Reader:
    """Turns the text of trees into rows of path, weight, tree, gain and column."""

    def __init__(self, earlier: Rules, medians: np.ndarray) -> None:
        self.splits = {split: number for number, split in enumerate(earlier.splits)}
        self.always = (0,) * earlier.paths.shape[1]
        self.medians = medians.tolist()
        self.rules: list[tuple] = []

    def read(self, number: int, text: str) -> None:
        tree = dict(line.split("=") for line in text.strip().split("\n")[1:])
        lefts, rights, columns = (
            [*map(int, tree[key].split())] for key in ("left_child", "right_child", "split_feature")
        )
        # A child is a later split's number, or −1 less a leaf's: so leaves go at the list's end.
        rightmost = [0.0] * len(lefts) + [*map(float, tree["leaf_value"].split())][::-1]
        for node in reversed(range(len(lefts))):
            rightmost[node] = rightmost[rights[node]]
        self.rules.append((self.always, rightmost[0], number, 0, 0))
        paths = {0: self.always}
        texts = (tree[key].split() for key in ("threshold", "decision_type", "split_gain"))
        for node, (column, threshold, kind, gain) in enumerate(zip(columns, *texts, strict=True)):
            split = self._split(tree, column, float(threshold), int(kind))
            test = 2 * self.splits.setdefault(split, len(self.splits)) + 1
            above, left, right = paths[node][:-1], lefts[node], rights[node]
            paths[left], paths[right] = (test, *above), (test + 1, *above)
            weight = rightmost[left] - rightmost[right]
            self.rules.append((paths[left], weight, number, gain, column))

    def _split(self, tree: dict[str, str], column: int, threshold: float, kind: int) -> Split:
        if kind & _CATEGORICAL:
            start, stop = map(int, tree["cat_boundaries"].split()[int(threshold) :][:2])
            words = tree["cat_threshold"].split()[start:stop]
            return Split(column, categories=sum(int(w) << 32 * at for at, w in enumerate(words)))
        if kind & _LEARNT_MISSING:
            return Split(column, threshold, bool(kind & _MISSING_LEFT))
        return Split(column, threshold, self.medians[column] <= threshold)
