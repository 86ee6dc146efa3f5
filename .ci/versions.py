"""The versions of what we depend on.

Usage: versions.py pins | lowest | platforms

`pins` prints constraints for this environment's versions, and `lowest` for the least that
pyproject.toml allows. `platforms` checks that the pins resolve to wheels wherever the README says.
"""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
PLATFORMS = {
    "x86_64-manylinux_2_28": PYTHONS,
    "aarch64-manylinux_2_28": PYTHONS,
    "aarch64-apple-darwin": PYTHONS,
    "x86_64-apple-darwin": PYTHONS[:3],
    "x86_64-pc-windows-msvc": PYTHONS,
}
# numba's last wheels for Intel Macs, and what they need.
INTEL_MAC = {"llvmlite": "0.45.1", "numba": "0.62.1", "numpy": "2.3.5"}


def pins() -> None:
    listing = ["pip", "list", "--format", "freeze", "--exclude", "queuebounds", "--exclude", "pip"]
    for line in subprocess.check_output([sys.executable, "-m", *listing], text=True).splitlines():
        name = line.partition("==")[0]
        if version := INTEL_MAC.get(name):
            print(f'{line}; sys_platform != "darwin" or platform_machine != "x86_64"')
            line = f'{name}=={version}; sys_platform == "darwin" and platform_machine == "x86_64"'
        print(line)


def lowest() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
        if ">=" in requirement:
            print(requirement.replace(">=", "=="))


def platforms() -> None:
    """pip cannot do this, as it reads markers for the machine that it runs on."""
    resolve = (
        "uv pip compile pyproject.toml --quiet --constraint constraints.txt --only-binary :all:"
    )
    resolve += " --extra cluster --group test --group lint --no-python-downloads"
    for platform, pythons in PLATFORMS.items():
        for python in pythons:
            target = ["--python-platform", platform, "--python-version", python]
            subprocess.run(
                [sys.executable, "-m", *resolve.split(), "--python", sys.executable, *target],
                cwd=ROOT,
                env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"},
                stdout=subprocess.DEVNULL,
                check=True,
            )
            print(f"Python {python} on {platform} has wheels.")


if __name__ == "__main__":
    {"pins": pins, "lowest": lowest, "platforms": platforms}[sys.argv[1]]()
