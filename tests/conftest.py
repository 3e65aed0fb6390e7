import gc
import signal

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


def pytest_configure(config):
    """Workers, and later runs, share their compiled code. The keys cover JAX's version."""
    if not jax.config.values["jax_compilation_cache_dir"] and hasattr(config, "cache"):
        jax.config.update("jax_compilation_cache_dir", str(config.cache.mkdir("compiled")))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    # One worker may read a file that another is still writing. It then compiles for itself.
    config.addinivalue_line("filterwarnings", "ignore:Error .* persistent compilation cache")


@pytest.fixture(autouse=True, scope="session")
def own_surroundings(tmp_path_factory):
    """Nothing depends on how the tests were started, or is left in the user's cache folder."""
    # A job in the background ignores Ctrl-C, and so would the commands that it starts.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("COLUMNS", raising=False)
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
