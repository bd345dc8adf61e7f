"""A change to anything that a kernel can read gives a new cache, and no other change does."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import popgen_mcmc
from popgen_mcmc import jit, linking, locks

PACKAGE = Path(popgen_mcmc.__file__).parent
FILES = {
    "first/kernels.py": (
        "from popgen_mcmc.jit import kernel\n"
        "from popgen_mcmc.second import (\n    helper,\n)\n"
        "@kernel\ndef answer():\n    return helper.double()\n"
    ),
    "second/helper.py": (
        "from popgen_mcmc.constants import VALUE\nfrom popgen_mcmc.jit import inline\n"
        "@inline\ndef double():\n    return 2 * VALUE\n"
    ),
    "constants.py": "VALUE = 1\n",
    "unrelated.py": "",
}


def test_a_kernel_follows_edits_to_what_it_reads_in_other_folders(tmp_path):
    package = tmp_path / "popgen_mcmc"
    for name, text in FILES.items():
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_text(text)
    (package / "__init__.py").touch()
    for module in (jit, linking, locks):
        shutil.copy(module.__file__, package)
    cache = tmp_path / "cache"

    def answer_and_caches_after(name, old, new):
        (package / name).write_text((package / name).read_text().replace(old, new))
        script = "from popgen_mcmc.first.kernels import answer; print(answer())"
        environment = os.environ | {"POPGEN_MCMC_CACHE": str(cache)}
        command = [sys.executable, "-B", "-c", script]
        answer = int(subprocess.check_output(command, cwd=tmp_path, env=environment))
        return answer, len(list(cache.glob("kernels-*")))

    assert answer_and_caches_after("unrelated.py", "", "") == (2, 1)
    assert answer_and_caches_after("unrelated.py", "", "OTHER = 1") == (2, 1)
    assert answer_and_caches_after("constants.py", "1", "5") == (10, 2)
    assert answer_and_caches_after("second/helper.py", "2 *", "3 *") == (15, 3)


def parsed_imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def test_the_quick_search_finds_every_import_that_a_parser_does():
    compared = 0
    for path in PACKAGE.rglob("*.py"):
        stems = [PACKAGE.parent.joinpath(*name.split(".")) for name in parsed_imports(path)]
        files = {file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py")}
        expected = {file for file in files if file.is_file() and PACKAGE in file.parents}
        assert expected <= jit._imported_by(path), path
        compared += len(expected)
    assert compared > 300
