rule history:
    input:
        unpack(files("history")),
    output:
        summary=REPLICATE / "history" / "summary.json",
        report=REPLICATE / "history" / "report.html",
        history=REPLICATE / "history" / "history.tsv",
    log:
        REPLICATE / "logs" / "history.log",
    params:
        settings=settings("history"),
        command=command("history"),
    threads: cores("history")
    resources:
        mem_mb=memory_to_read,
        runtime=minutes_to_read("history", 120),
    conda:
        environment
    shell:
        LOGGED
