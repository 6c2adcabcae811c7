"""The text of a first scenario, and of a file for each of its vendors."""

import json
import tomllib
from dataclasses import dataclass
from pathlib import Path

from .scenario import Scenario, checked_scenario
from .schedules import DecisionSchedule

SCENARIO = """\
# Run this with `dplqr run`. The page "The scenario file" describes every key.

budget = {budget}          # the most to pay for each decision, in the units of the prices
# regret_per_payment = 0.01 # the regret that one unit of payment is worth
{utc}
[series]
{series}
# delay = 0         # how many steps late the controller sees this series
# bounds = [0, 100] # scaled to 0 and 1; by default, the range before the test

[system]            # a queue for each series, unless you set A, B, C, Q and R
horizon = {horizon:<9} # steps in a forecast; every source must reach this far
# For a load in MW and a verdict in dollars, put [purchase] or [battery] in place of [system].

[split]             # each is a time, or a last share of what is left
# The plan is tested from here on.
test = {test}
# An exact sample, if there is one, starts here.
calibration = {calibration}
{every}

[plan]
sample = "private"  # learn from releases alone; "exact" first sees forecasts without noise
{sources}"""
SOURCE = """
name = {name}
{forecasts}
{window}
mechanism = "symbol" # one answer from a short list, sometimes replaced by a random one
# These prices are made up. Each pair is a payment, and the ε that it buys for a whole release.
prices = [[1, 2], [2, 4], [4, 8]]
# To protect each customer for a year, see "customer" on the page "The scenario file".
"""
VENDOR = """\
# This file is the vendor's. The page "Daily use" describes every key.
version = 1
ledger = {ledger} # make it once, with `dplqr ledger` and --create
limit = 3000        # the most ε that it ever gives up, summed over all its releases
{utc}
[source]            # the terms must be those in the buyer's scenario{source}"""
STAND_IN = {"forecaster": '"linear"  # a regression, standing in for a vendor'}
#: What buys each source's middle tier.
PAYMENT = 2

#: A table's keys, with their values written as TOML.
Keys = dict[str, str]


@dataclass
class Draft:
    """The keys that say how to read the series, and each vendor's file by the vendor's name."""

    folder: Path
    utc: bool
    series: Keys
    vendors: dict[str, Keys]

    def text(self, schedule: DecisionSchedule) -> str:
        """The scenario."""
        vendors = self.vendors or {"regression": STAND_IN}
        sources = [_source(name, keys, schedule.horizon) for name, keys in vendors.items()]
        # A setting of 1 is left to the default, which a purchase or a battery changes.
        every = f"every = {schedule.every}" if schedule.every > 1 else "# every = 1"
        return SCENARIO.format(
            budget=PAYMENT * len(vendors),
            utc="utc = true\n" if self.utc else "",
            series=_lines(self.series),
            horizon=schedule.horizon,
            test=schedule.test,
            calibration=schedule.calibration,
            every=f"{every:<19} # the steps from one decision to the next",
            sources="".join(f"\n[[sources]]{source}" for source in sources),
        )

    def scenario(self, schedule: DecisionSchedule) -> Scenario:
        """That text, checked."""
        return checked_scenario(tomllib.loads(self.text(schedule)), self.folder)

    def vendor_text(self, name: str, ledger: str, columns: list[str]) -> str:
        """The file of a vendor who sells these columns."""
        keys = without(self.vendors[name], "columns")
        keys["columns"] = f"{toml(columns)} # nothing else is for sale"
        return VENDOR.format(
            ledger=toml(ledger),
            utc="utc = true\n" if self.utc else "",
            source=_source(name, keys),
        )


def without(keys: Keys, *unwanted: str) -> Keys:
    """A copy that lacks some of the keys."""
    return {key: value for key, value in keys.items() if key not in unwanted}


def toml(value: str | list[str]) -> str:
    """Text, or a list of texts, as TOML."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _lines(keys: Keys) -> str:
    return "\n".join(f"{key} = {value}" for key, value in keys.items())


def _source(name: str, keys: Keys, horizon: int = 1) -> str:
    window = "# window = 24       # the releases that one record takes part in, if the source says"
    if keys == STAND_IN:  # Only a built-in forecaster's window is known.
        window = f"window = {horizon}          # the steps that it looks back on"
    return SOURCE.format(name=toml(name), forecasts=_lines(keys), window=window)
