from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The first example of a property may wait for a kernel to compile, and CI machines are shared.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and benchmark cases, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "real").is_dir():
        pytest.skip("needs the real data sets in ../shared, beside the repository")
    return folder
