"""One benchmark's page: its title, its results, the command and the machine."""

import importlib
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks import RESULTS
from streamsc.threads import thread_count

LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "pyarrow", "river")


def page(name: str, data: Path) -> str:
    module = importlib.import_module(f"benchmarks.{name}")
    title = module.__doc__.strip().splitlines()[0].removesuffix(".")
    body = module.main(data).strip()
    command = f"python -m benchmarks --data FOLDER {name}"
    return f"# {title}\n\n{body}\n\nWritten by `{command}`.\n\n{machine()}\n"


def machine() -> str:
    parts = [_processor(), f"{thread_count()} cores"]
    if hasattr(os, "sysconf"):
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        parts.append(f"{memory / 2**30:.0f} GiB")
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    return (
        f"Measured on {', '.join(parts)}, {platform.system()}; "
        f"Python {platform.python_version()}, {libraries}."
    )


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.machine()


def main(name: str, data: str) -> None:
    text = page(name, Path(data))
    RESULTS.mkdir(parents=True, exist_ok=True)
    (RESULTS / f"{name}.md").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main(*sys.argv[1:])
