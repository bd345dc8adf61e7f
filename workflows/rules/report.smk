rule report:
    localrule: True
    input:
        summaries=summaries,
    output:
        page=OUT / "report.html",
        table=OUT / "estimates.tsv",
    log:
        OUT / "report.log",
    params:
        command=report_command,
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    conda:
        environment
    shell:
        # printf is built in, so no list of runs is too long for it.
        r"printf '%s\n' {input.summaries:q} | {params.command:q} 2>&1 | tee {log:q}"
