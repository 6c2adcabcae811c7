"""Measure what privacy costs on the held-out Uber months, and store it in data/."""

from pathlib import Path

from dplqr.experiments import frontier

if __name__ == "__main__":
    path = Path(__file__).parents[1] / "data" / frontier.FILE
    frontier.measure().round(4).to_csv(path)
    print(f"Wrote {path}. Run `make notebooks` to bring the chapters in line with it.")
