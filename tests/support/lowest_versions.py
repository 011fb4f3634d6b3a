"""Prints pip constraints that hold each dependency at the lower bound that pyproject.toml gives."""

import re
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
# The tools in the other extras are not part of what a user installs.
USER_EXTRAS = ("avro", "aws", "kerberos", "opcua", "workbench")

if __name__ == "__main__":
    extras = [each for name in USER_EXTRAS for each in PROJECT["optional-dependencies"][name]]
    for requirement in PROJECT["dependencies"] + extras:
        if bound := re.match(r"([\w.-]+)>=([\w.]+)", requirement):
            print(f"{bound[1]}=={bound[2]}")
