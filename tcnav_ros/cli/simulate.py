"""`tcnav simulate`: write a synthetic drive as a campaign."""

from __future__ import annotations

import argparse
from pathlib import Path

from tcnav_ros.cli.options import add_force, assignments, guard
from tcnav_ros.cli.progress import progress
from tcnav_ros.simulation import SCENARIOS, simulate
from tcnav_ros.simulation.files import write_campaign
from tcnav_ros.simulation.scenario_file import changed, load_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    choices = f"{', '.join(SCENARIOS)}, or a YAML file of scenario fields (default: city)"
    add("scenario", nargs="?", default="city", metavar="SCENARIO", help=choices)
    add("--out", type=Path, required=True, metavar="DIR", help="the campaign's folder")
    add_force(parser)
    add("--seed", type=int, metavar="N", help="picks the sensors' errors (default: 0)")
    add("--set", nargs="+", action="extend", default=[], metavar="FIELD=VALUE", help="change scenario fields")


def run(args: argparse.Namespace) -> int:
    scenario, seed = load_scenario(args.scenario)
    scenario = changed(scenario, assignments("--set", args.set, "FIELD=VALUE"))
    scenario_file = None if args.scenario.lower() in SCENARIOS else args.scenario
    drive = simulate(scenario, seed if args.seed is None else args.seed)
    with progress("simulating") as show:
        campaign = write_campaign(drive, args.out, show, guard(args, scenario_file))
    print(f"Wrote a synthetic drive of {scenario.duration:g} s: {campaign}")
    return 0
