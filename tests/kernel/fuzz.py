"""`make fuzz`: libFuzzer drives the kernel under the address sanitizer, and compares it with Python.

It needs Linux, clang and clang's runtime (on Debian, `apt-get install clang libclang-rt-dev`). The corpus,
and any input that fails, are kept in build/fuzz. Give such a file as an argument to run it alone.
"""

import argparse
import importlib.util
import os
import random
import shutil
import sys
from pathlib import Path

FOLDER = Path(__file__).parents[2] / "build" / "fuzz"
LIBRARY = "STREAM_AGENTS_FUZZED_LIBRARY"
JSON, LOG, RECORDS, TEXTS = range(4)


def build() -> Path:
    from stream_agents.kernel.build_hook import compile_kernel

    if not shutil.which("clang"):
        sys.exit(__doc__)
    flags = "-O1 -fno-omit-frame-pointer -fsanitize=address,fuzzer-no-link"
    os.environ.update(CC="clang", LDSHARED="clang -shared", CFLAGS=flags)
    return compile_kernel(FOLDER / "scratch", FOLDER / "scratch")


def write_seeds(corpus: Path) -> None:
    from tests.kernel import generated

    corpus.mkdir(parents=True, exist_ok=True)
    rng = random.Random(0)
    for number in range(100):
        seeds = {
            JSON: generated.json_object(rng).encode(),
            LOG: generated.log_line(rng).encode(),
            RECORDS: b"\x0e\x00\x02\x00\x01\x02a\x00" * (number % 5),
            TEXTS: "\x1e".join(generated.strings(rng)[:9]).encode(),
        }
        for target, data in seeds.items():
            (corpus / f"seed-{target}-{number}").write_bytes(bytes([target, number % 5]) + data[:1_000])


def fuzz(arguments: list[str]) -> None:
    import atheris

    spec = importlib.util.spec_from_file_location("stream_agents.kernel.compiled", os.environ[LIBRARY])
    sys.modules[spec.name] = compiled = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(compiled)
    from aiokafka.record.default_records import _DefaultRecordBatchPy

    from stream_agents import kernel
    from stream_agents.events.block import Block
    from tests.kernel import twins

    assert kernel.enabled
    assert kernel.compiled is compiled

    def check_records(records: bytes, count: int) -> None:
        if not (found := compiled.record_values([(records, count, 0, 1_000, False)], -(2**63))):
            return
        values, ends, offsets, timestamps, _ = found
        try:
            expected = list(_DefaultRecordBatchPy(twins.record_batch(records, count)))
        except UnicodeDecodeError:
            return  # in a header's name, which the kernel passes over
        starts = [0, *(ends[:-1] + 1)]
        for record, start, end, offset, time in zip(
            expected, starts, ends, offsets, timestamps, strict=False
        ):
            assert (record.value, record.offset, record.timestamp) == (values[start:end], offset, time)
        assert len(expected) == len(ends)

    def check(data: bytes) -> None:
        if len(data) < 2:
            return
        # The sanitizer sees a read past the end only if the bytes are an allocation of their own.
        target, choice, rest = data[0] % 4, data[1] % 5, data[2:]
        if target == RECORDS:
            check_records(rest, choice)
        elif target == TEXTS:
            twins.check_texts(rest.decode(errors="replace").split("\x1e"))
            twins.check_addresses(rest)
        else:
            twins.check_scan(twins.formats()[target][choice], Block.of(rest.split(b"\x1e")))

    atheris.Setup([sys.argv[0], *arguments], check)
    atheris.Fuzz()


def main() -> None:
    if LIBRARY in os.environ:
        return fuzz(sys.argv[1:])
    parser = argparse.ArgumentParser("make fuzz ARGS=", description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("files", nargs="*", help="inputs to run, in place of fuzzing")
    options = parser.parse_args()
    write_seeds(FOLDER / "corpus")
    import atheris

    environment = {
        LIBRARY: str(build()),
        "LD_PRELOAD": f"{atheris.path()}/asan_with_fuzzer.so",
        "ASAN_OPTIONS": "detect_leaks=0",  # Python frees little at its exit
        "PYTHONMALLOC": "malloc",
    }
    limits = [f"-max_total_time={options.minutes * 60:.0f}", "-max_len=1024", f"-artifact_prefix={FOLDER}/"]
    command = [sys.executable, "-m", __spec__.name, *(options.files or [*limits, str(FOLDER / "corpus")])]
    return os.execve(sys.executable, command, os.environ | environment)


if __name__ == "__main__":
    main()
