# Snakemake deletes the outputs of a job that fails. Checkpoints of the chains are therefore no
# rule's output, and the next attempt resumes from them.


checkpoint arg_plan:
    input:
        unpack(files("arg")),
    output:
        plan=REPLICATE / "arg" / "plan.json",
    log:
        REPLICATE / "logs" / "arg-plan.log",
    params:
        settings=settings("arg"),
        command=command("arg", "arg-plan"),
    threads: cores("arg")
    resources:
        mem_mb=memory_to_read,
        runtime=minutes_to_read("arg", 120),
    conda:
        environment
    shell:
        LOGGED


rule arg_window:
    input:
        plan=rules.arg_plan.output.plan,
    output:
        window=REPLICATE / "arg" / "windows" / "{window}" / "window.json",
    log:
        REPLICATE / "logs" / "arg-window-{window}.log",
    params:
        command=window_command,
    threads: cores("arg")
    retries: CONFIGURATION.retries
    resources:
        mem_mb=planned("memory_mb"),
        runtime=planned("runtime_minutes"),
    conda:
        environment
    shell:
        LOGGED


rule arg:
    input:
        unpack(files("arg")),
        plan=rules.arg_plan.output.plan,
        windows=windows,
    output:
        summary=REPLICATE / "arg" / "summary.json",
        report=REPLICATE / "arg" / "report.html",
    log:
        REPLICATE / "logs" / "arg.log",
    params:
        settings=settings("arg"),
        command=command("arg"),
    threads: 1
    resources:
        mem_mb=planned("memory_mb"),
        runtime=planned("runtime_minutes"),
    conda:
        environment
    shell:
        LOGGED
