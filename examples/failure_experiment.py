"""Fail every set of two and three drives under three codes of equal cost, on real bytes."""

from entangle.lab import experiment

for row in experiment(["mirror:4", "open:4", "closed:4"], failures=range(2, 4), exhaustive=True).results:
    print(
        f"{row.code:9} {row.failures} failed: lost data in {row.lost:2} of {row.trials} trials"
        f" (predicted {row.predicted_lost:2}), with {row.wrong_bytes} wrong bytes"
    )
