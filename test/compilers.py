"""The C compilers that tests use."""

import os
import shutil
import subprocess


def assert_no_warnings(source):
    """gcc finds some only while it optimises."""
    for compiler, *flags in (["gcc", "-O1", "-S", "-o", os.devnull], ["clang", "-fsyntax-only"]):
        if compiler == "gcc" or shutil.which(compiler):
            command = [compiler, *flags, *"-std=c99 -pedantic -Wall -Wextra -x c -".split()]
            done = subprocess.run(command, input=source, capture_output=True, text=True)
            assert (done.returncode, done.stderr) == (0, "")


def wrapper(path, script):
    """A shell script to name in CC."""
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o700)
    return str(path)
