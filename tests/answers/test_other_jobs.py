import pytest

from popgen_mcmc import InputError, estimate_theta, load_run, simulate


def test_folders_of_other_jobs_open(tmp_path):
    simulate(out=tmp_path / "data", individuals=3, length=20_000, seed=1, quiet=True)
    simulated = load_run(tmp_path / "data")
    assert "simulate" in simulated._repr_html_()
    with pytest.raises(InputError, match=r"has no trace\.tsv"):
        _ = simulated.trace

    estimate_theta(tmp_path / "data/data.vcf", out=tmp_path / "theta", seed=1, quiet=True)
    run = load_run(tmp_path / "theta")
    assert run.posterior["theta"].mean() == pytest.approx(run.parameters.loc["theta", "mean"])

    (run.folder / "trace.tsv").write_text("chain\titeration\theld_out_log_likelihood\n0\t0\t-1\n")
    with pytest.raises(InputError, match="no Markov chains"):
        _ = load_run(run.folder).posterior
