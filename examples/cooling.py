"""A model that solves a differential equation. It needs Diffrax: pip install diffrax."""

import diffrax

import autounc as au


def model(T_start, T_room, k):
    """The temperature of a body after ten minutes of Newton's cooling."""
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, T, _: -k * (T - T_room)),
        diffrax.Tsit5(),
        t0=0,
        t1=600,
        dt0=10,
        y0=T_start,
    )
    return {"T": solution.ys[0]}


inputs = {
    "T_start": au.Normal(90, 0.2, unit="degC"),
    "T_room": au.Uniform(21, 1, unit="degC"),
    "k": au.Normal(0.002, "2 %", unit="1/s"),
}
units = {"T": "degC"}

if __name__ == "__main__":
    print(au.linear(model, inputs))
