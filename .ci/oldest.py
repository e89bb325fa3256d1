"""Print pip constraints that pin each requirement of the tests to its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["plot"] + extras["dask"] + extras["test"]:
    if bounded := re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement):
        print(f"{bounded[1]}=={bounded[2]}")
    elif requirement in project["dependencies"]:
        raise SystemExit(f"{requirement!r} needs the form name>=version, so that CI can test it.")
