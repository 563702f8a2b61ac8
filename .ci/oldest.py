"""Print pip constraints that hold each dependency at the oldest version allowed."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = [entry for entries in project["optional-dependencies"].values() for entry in entries]
for requirement in project["dependencies"] + extras:
    if found := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=(.+)", requirement):
        print(f"{found[1]}=={found[2]}")
