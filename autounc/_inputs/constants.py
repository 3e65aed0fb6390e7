"""The fundamental constants, from the CODATA table that SciPy holds."""

import dataclasses
import difflib
import functools

import numpy as np

from autounc._errors import InputError, UnknownNameError, listing
from autounc._inputs.distributions import Normal
from autounc._inputs.quantity import Exact, Quantity
from autounc._joint.identity import derived_number
from autounc._stated.parameters import text

_SYMBOLS = {
    "Angstrom star": r"\mathring{A}^*",
    "atomic mass constant": r"m_\mathrm{u}",
    "Avogadro constant": r"N_\mathrm{A}",
    "Bohr magneton": r"\mu_\mathrm{B}",
    "Bohr radius": "a_0",
    "Boltzmann constant": r"k_\mathrm{B}",
    "characteristic impedance of vacuum": "Z_0",
    "classical electron radius": r"r_\mathrm{e}",
    "Compton wavelength": r"\lambda_\mathrm{C}",
    "conductance quantum": "G_0",
    "conventional value of Josephson constant": r"K_\mathrm{J-90}",
    "conventional value of von Klitzing constant": r"R_\mathrm{K-90}",
    "elementary charge": "e",
    "Faraday constant": "F",
    "Fermi coupling constant": r"G_\mathrm{F}/(\hbar c)^3",
    "fine-structure constant": r"\alpha",
    "first radiation constant": "c_1",
    "first radiation constant for spectral radiance": r"c_\mathrm{1L}",
    "Hartree energy": r"E_\mathrm{h}",
    "hyperfine transition frequency of Cs-133": r"\Delta\nu_\mathrm{Cs}",
    "inverse fine-structure constant": r"\alpha^{-1}",
    "Josephson constant": r"K_\mathrm{J}",
    "luminous efficacy": r"K_\mathrm{cd}",
    "mag. flux quantum": r"\Phi_0",
    "molar gas constant": "R",
    "molar mass constant": r"M_\mathrm{u}",
    "Newtonian constant of gravitation": "G",
    "nuclear magneton": r"\mu_\mathrm{N}",
    "Planck constant": "h",
    "Planck length": r"l_\mathrm{P}",
    "Planck mass": r"m_\mathrm{P}",
    "Planck temperature": r"T_\mathrm{P}",
    "Planck time": r"t_\mathrm{P}",
    "reduced Planck constant": r"\hbar",
    "Rydberg constant": r"R_\infty",
    "second radiation constant": "c_2",
    "speed of light in vacuum": "c",
    "standard acceleration of gravity": r"g_\mathrm{n}",
    "Stefan-Boltzmann constant": r"\sigma",
    "Thomson cross section": r"\sigma_\mathrm{e}",
    "vacuum electric permittivity": r"\varepsilon_0",
    "vacuum mag. permeability": r"\mu_0",
    "von Klitzing constant": r"R_\mathrm{K}",
    "Wien wavelength displacement law constant": "b",
}
_PARTICLES = {
    "alpha particle": r"\alpha",
    "deuteron": r"\mathrm{d}",
    "electron": r"\mathrm{e}",
    "helion": r"\mathrm{h}",
    "muon": r"\mu",
    "neutron": r"\mathrm{n}",
    "proton": r"\mathrm{p}",
    "tau": r"\tau",
    "triton": r"\mathrm{t}",
}
_PROPERTIES = {"mass": "m", "mag. mom.": r"\mu", "g factor": "g", "gyromag. ratio": r"\gamma"}
# The table abbreviates, and has dropped some names that are still in use.
_ABBREVIATED = {"magnetic": "mag.", "moment": "mom.", "gyromagnetic": "gyromag."}
_OTHER_NAMES = {
    "electric constant": "vacuum electric permittivity",
    "gas constant": "molar gas constant",
    "gravitational constant": "Newtonian constant of gravitation",
    "mag. constant": "vacuum mag. permeability",
    "speed of light": "speed of light in vacuum",
    "vacuum permeability": "vacuum mag. permeability",
    "vacuum permittivity": "vacuum electric permittivity",
}


def constant(name: str, *, symbol: str | None = None) -> Quantity:
    """A CODATA value as an input, with its unit, its symbol and its standard uncertainty.

    It is one quantity wherever it is used, also in another process. Two different constants are
    taken as independent, since SciPy's table has no covariances.

    Args:
        name: As in `scipy.constants.find()`, such as "Planck constant". Case does not matter.
        symbol: LaTeX in place of the usual symbol.

    >>> import autounc as au
    >>> au.constant("Planck constant")
    Exact(value=6.62607015e-34, u=0, unit='J Hz^-1')
    """
    import scipy.constants

    name = _official(name)
    value, unit, u = scipy.constants.physical_constants[name]
    symbol = text("symbol", symbol) or _symbol(name)
    if not u:
        return Exact(float(value), unit=unit, label=name, symbol=symbol)
    described = Normal(value, u, unit=unit, label=name, symbol=symbol)._known
    source = described.sources[0]
    # Another adjustment's value is another quantity.
    identity = np.array([derived_number("CODATA", name, float(value), float(u)), 0.0, 0.0])
    cause = dataclasses.replace(source.cause, identity=identity, name=name)
    sources = (dataclasses.replace(source, cause=cause),)
    return Normal._of(dataclasses.replace(described, sources=sources))


def _key(name: str) -> str:
    words = name.casefold().replace("'s", "").replace("-", " ").replace("–", " ").split()
    return " ".join(_ABBREVIATED.get(word, word) for word in words)


@functools.cache
def _names() -> dict[str, str]:
    """Of the latest adjustment. SciPy also keeps values that were superseded."""
    import scipy.constants

    current = {_key(name): name for name in scipy.constants.find()}
    return {key: x for key, x in _OTHER_NAMES.items() if _key(x) in current} | current


def _official(name: object) -> str:
    if not isinstance(name, str):
        raise InputError(f'constant takes a name such as "Planck constant", not {name!r}.')
    names, key = _names(), _key(name)
    if key in names:
        return names[key]
    near = [official for official, symbol in _SYMBOLS.items() if symbol == name]
    near += [names[x] for x in sorted(names, key=len) if len(key) > 2 and key in x][:3]
    near += [names[x] for x in difflib.get_close_matches(key, names, n=2)]
    hint = f"Did you mean {listing(dict.fromkeys(near))}? " if near else ""
    raise UnknownNameError(
        f"The CODATA table has no {name!r}. {hint}scipy.constants.find() lists its names."
    )


def _symbol(name: str) -> str | None:
    """None for the rarer ones, which then go by the name of their input."""
    quantity = name.partition(" in ")[0]
    for particle, index in _PARTICLES.items():
        if letter := _PROPERTIES.get(quantity.removeprefix(f"{particle} ")):
            return f"{letter}_{{{index}}}"
    return _SYMBOLS.get(name) or _SYMBOLS.get(quantity)
