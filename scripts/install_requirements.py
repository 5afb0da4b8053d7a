"""Install the requirements in setup.cfg that the running Python lacks, Firedrake excepted."""

import configparser
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement


def is_satisfied(requirement: Requirement) -> bool:
    try:
        return requirement.specifier.contains(metadata.version(requirement.name), prereleases=True)
    except metadata.PackageNotFoundError:
        return False


config = configparser.ConfigParser()
config.read(Path(__file__).parents[1] / "setup.cfg", encoding="utf-8")
lines = " ".join([config["options"]["install_requires"], *config["options.extras_require"].values()]).split()
missing = [
    str(each) for each in map(Requirement, lines) if each.name != "firedrake" and not is_satisfied(each)
]
if missing:
    print(f"Installing with pip into {sys.prefix}: {' '.join(missing)}", flush=True)
    sys.exit(subprocess.call([sys.executable, "-m", "pip", "install", "--quiet", *missing]))
