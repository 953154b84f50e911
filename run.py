"""Run a task in an environment of its own, which is made on first use.

    python run.py demo             smooth a simulated Raman map
    python run.py test [ARGS]      run the tests; --gpu runs them on a real GPU
    python run.py test --quick     run the core's tests, in a light environment
    python run.py lint             run ruff, mypy and import-linter
    python run.py docs             build the manual into site/
    python run.py bench NAME       run benchmarks/NAME.py

Tasks that need CuPy install it for CUDA 13. Add --cuda12 for an older driver.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
# They need few kernels and no optional library. Their cases for other back ends skip.
QUICK = [
    f"tests/{name}.py"
    for name in (
        *("api/test_direct", "api/test_exclude", "api/test_public_surface", "api/test_summaries"),
        *("engine/test_workers", "released/test_released"),
        *("formats/test_exports", "formats/test_tables", "formats/test_safeguard"),
        *("methods/test_baseline", "methods/test_collaborative", "methods/test_denoising"),
        *("methods/test_despiking", "methods/test_doubting", "methods/test_invariance"),
    )
]


def environment(extras: list[str], with_vam: bool = False) -> Path:
    folder = ROOT / f".venv-{'-'.join(extras)}"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp, wanted = (
        folder / "installed",
        hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest(),
    )
    if not stamp.exists() or stamp.read_text() != wanted:
        print(f"Installing into {folder.name}; this happens once.", flush=True)
        venv.create(folder, with_pip=True)
        install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*install, "--editable", f".[{','.join(extras)}]"], cwd=ROOT, check=True)
        # This peer's wheel fails to import, and building it takes a C compiler.
        if with_vam and subprocess.call(
            [*install, "--no-binary", "vam.whittaker", "vam.whittaker"]
        ):
            print("vam.whittaker could not be built, so comparisons with it are left out.")
        stamp.write_text(wanted)
    return python


def plan(task: str, arguments: list[str], cuda: list[str]) -> list[list[str | Path]]:
    if task == "demo":
        return [[environment(["plot"]), "-m", "ws_gpu", "demo", *arguments]]
    if (
        task == "bench"
        and arguments
        and (script := ROOT / "benchmarks" / f"{arguments[0]}.py").exists()
    ):
        emulated = dict.fromkeys(("host", "launches"), ("test", *cuda))
        extras = list(({"gpu": ("bench", *cuda)} | emulated).get(arguments[0], ["bench"]))
        python = environment(extras, with_vam=arguments[0] != "gpu")
        return [[python, script, *arguments[1:]]]
    if task == "test" and "--quick" in arguments:
        chosen = [] if any(word.startswith("tests") for word in arguments) else QUICK
        options = ["-q", "-rfE", "-n", "auto", "--maxprocesses=4"]
        os.environ.pop("CI", None)  # there, a missing library would fail a test
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers already fill the cores
        return [[environment(["quick"]), "-m", "pytest", *options, *chosen, *arguments]]
    tools = {
        "test": [
            [
                "pytest",
                "-n",
                "0" if "--gpu" in arguments else "auto",
                "--maxprocesses=4",
                *arguments,
            ]
        ],
        "lint": [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"]],
        "docs": [["mkdocs", "build", "--strict", "--config-file", "docs/mkdocs.yml"]],
    }
    if task not in tools:
        raise SystemExit(__doc__)
    python = environment(["test", *cuda], True)
    commands: list[list[str | Path]] = [[python, "-m", *command] for command in tools[task]]
    return [*commands, [python.with_name("lint-imports")]] if task == "lint" else commands


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        raise SystemExit("ws-gpu needs Python 3.11 or later.")
    task, *arguments = [word for word in sys.argv[1:] if word != "--cuda12"] or [""]
    cuda = [] if sys.platform == "darwin" else ["cuda12" if "--cuda12" in sys.argv else "cuda13"]
    for command in plan(task, arguments, cuda):
        if status := subprocess.call(command, cwd=ROOT):
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main())
