rule theta:
    input:
        unpack(files("theta")),
    output:
        summary=REPLICATE / "theta" / "summary.json",
        report=REPLICATE / "theta" / "report.html",
    log:
        REPLICATE / "logs" / "theta.log",
    params:
        settings=settings("theta"),
        command=command("theta"),
    threads: cores("theta")
    resources:
        mem_mb=memory_to_read,
        runtime=minutes_to_read("theta", 30),
    conda:
        environment
    shell:
        LOGGED
