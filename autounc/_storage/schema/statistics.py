"""How what was found from raw data is stored."""

from autounc._statistics.fit_result import Fit
from autounc._storage.codecs import ARRAY, COUNT, NUMBERS, Codec, record
from autounc._storage.schema.inputs import INPUTS

FIT = record(
    Fit,
    {
        "parameters": ("parameters", INPUTS),
        "residuals": ("residuals", ARRAY),
        "chi_squared": ("chi_squared", NUMBERS),
        "dof": ("dof", COUNT),
    },
)

KINDS: dict[str, tuple[type, Codec]] = {"fit": (Fit, FIT)}
