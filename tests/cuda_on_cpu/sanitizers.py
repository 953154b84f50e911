"""Record the project's launches, and replay them under a sanitizer; see include/replay.hpp."""

import struct
import subprocess

from . import build


def record(kernels, name, blocks, arguments):
    words = list(_words(kernels, name, arguments))
    return struct.pack("qq", blocks, len(words)) + b"".join(words)


def _words(kernels, name, arguments):
    for label, kind, is_pointer in kernels.parameters(name):
        value = arguments[label]
        if isinstance(value, tuple):
            yield from _words(kernels, kind, value._asdict())
        elif is_pointer and value is not None:
            yield struct.pack("q", value.nbytes) + value.get().tobytes()
        else:
            yield struct.pack("qd" if isinstance(value, float) else "qq", -1, value or 0)


def replay(source, options, sanitizer, files):
    """Run each kernel on its file, and return the sanitizer's report, or "" if all is well."""
    names = build.kernel_names(source)
    program = '#include "replay.hpp"\n' + source
    program += "int main(int count, char** words) { for (int k = 1; k < count; k += 2) {\n"
    for name in names:
        call = f"replay(describe<{name}>({name}), words[k + 1])"
        program += f'if (std::string(words[k]) == "{name}") {call};\n'
    flags = [*build.KERNEL_FLAGS, "-std=c++20", "-O1", f"-fsanitize={sanitizer}", "-pthread"]
    flags += [option for option in options if option.startswith("-D")]
    command = [build.compiled(program + "}}", flags), *(word for pair in files for word in pair)]
    settings = {"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1"}
    done = subprocess.run(command, capture_output=True, text=True, env=settings, check=False)
    return done.stderr or ("failed" if done.returncode else "")
