"""Measurement uncertainty from a plain JAX function."""

import os

import jax

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

from autounc._errors import InputError, ModelError, UncertaintyWarning

__all__ = ["InputError", "ModelError", "UncertaintyWarning"]
