"""Print pip constraints that pin each declared dependency to its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["cluster"], *extras["umbridge"]]:
    bounded = re.fullmatch(r"([\w.-]+)>=([\d.]+)", requirement)
    assert bounded, f"{requirement} has no lower bound"
    print(f"{bounded[1]}=={bounded[2]}")
