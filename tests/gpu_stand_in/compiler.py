"""Build the shipped kernels for the CPU."""

import hashlib
import os
import re
import subprocess
import threading
from pathlib import Path

HEADER = Path(__file__).with_name("emulator.hpp")
CACHE = Path(__file__).parents[2] / "build" / "emulated"


def build(code, options, sanitizer=None):
    """Return a shared library, or with a sanitizer a program that replays `kernel file` pairs."""
    names = re.findall(r"__global__ void (\w+)", code)
    text = HEADER.read_text() + code + "".join(f"EXPORT({name})\n" for name in names)
    flags = ["-std=c++20", "-O1", "-ffp-contract=off", "-Wno-unknown-pragmas"]
    flags += [option for option in options if option.startswith("-D")]
    if sanitizer:
        cases = "".join(f'if (name == "{name}") replay({name}, argv[i + 1]);' for name in names)
        text += "int main(int argc, char** argv) { for (int i = 1; i < argc; i += 2) {"
        text += f"std::string name = argv[i]; {cases} }} }}"
        flags += [f"-fsanitize={sanitizer}", "-DREAL_THREADS", "-pthread"]
    else:
        flags += ["-shared", "-fPIC", "-fno-gnu-unique"]
    target = CACHE / hashlib.sha256(repr((text, flags)).encode()).hexdigest()[:20]
    if not target.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        draft = target.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
        command = ["g++", *flags, "-x", "c++", "-", "-o", draft]
        done = subprocess.run(command, input=text, text=True, capture_output=True, check=False)
        assert done.returncode == 0, done.stderr
        draft.replace(target)
    return target
