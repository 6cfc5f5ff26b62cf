"""Numba stays out of the engine, and needs no place to write."""

import os
import subprocess
import sys


def test_the_engine_imports_neither_em_nor_numba():
    program = "import sys, ooc_ilu; assert not {'numba', 'ooc_ilu.em'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_loops_compile_where_no_cache_can_be_written(tmp_path):
    # Files stand where the cache folders would go: unlike permissions, that stops the superuser too.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    program = tmp_path / "program.py"
    program.write_text("from ooc_ilu.em.jit import compiled\nassert compiled(lambda x: 2 * x)(21) == 42\n")
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    subprocess.run([sys.executable, program], check=True, env=os.environ | folders)
