"""CPU time and peak memory of the `history` command as a VCF grows from 20 Mb to 200 Mb.

python -m benchmarks.history_scaling
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.history_accuracy import Case, simulate

CONTIG = 20_000_000


def write_vcf(path, case, contigs):
    with path.open("w") as vcf:
        for index in range(1, contigs + 1):
            text = simulate(case, index).as_vcf(contig_id=str(index), position_transform="legacy")
            lines = text.splitlines(keepends=True)
            if index == 1:
                declared = (f"##contig=<ID={k},length={CONTIG}>\n" for k in range(2, contigs + 1))
                vcf.writelines([lines[0], *declared, *lines[1:]])
            else:
                vcf.writelines(line for line in lines if not line.startswith("#"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--individuals", type=int, default=10)
    parser.add_argument("--contigs", type=int, nargs="+", default=[1, 3, 10], help="of 20 Mb")
    arguments = parser.parse_args()
    case = Case([0, 1000, 4000], [20_000, 4000, 12_000], arguments.individuals, CONTIG)
    stopwatch = Path(__file__).with_name("peers_stopwatch.py")
    for contigs in arguments.contigs:
        with tempfile.TemporaryDirectory() as name:
            vcf, used = Path(name) / "data.vcf", Path(name) / "used.json"
            write_vcf(vcf, case, contigs)
            job = [Path(sys.executable).with_name("popgen-mcmc"), "history", vcf, "--quiet"]
            job.append("--swarms=1")
            job += ["--out", Path(name) / "out", "--mutation-rate", str(case.mutation_rate)]
            subprocess.check_call([sys.executable, stopwatch, used, *job])
            figures = json.loads(used.read_text())
        print(f"{20 * contigs} Mb: {figures['cpu']:.0f} CPU s, {figures['mb']:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
