import gc

import jax
import pytest
from hypothesis import HealthCheck, settings
from reports import pdflatex, reports, texts  # noqa: F401

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def own_cache_folder(tmp_path_factory):
    """The command keeps compiled code, which does not belong in the user's folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True, scope="module")
def short_collections():
    """JAX's caches hold millions of objects, which every full collection would visit again."""
    yield
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="module")
def quick_compiling():
    """For modules that compile much and compute little."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
