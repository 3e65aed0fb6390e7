"""The heat that a water circuit delivers, with each instrument's figures as they are printed.

The instruments are invented, and so are their data sheets. The model is written in SI, and
`with_units` converts the inputs, checks the dimensions and gives the result in kilowatts.

autounc run examples/heat_meter.py -o heat_meter.pdf
"""

import autounc as au


def heat_flow(q_V, rho, c_p, T_out, T_in):
    return {"P": rho * q_V * c_p * (T_out - T_in)}


model = au.with_units(heat_flow, "kW")
inputs = {
    "q_V": au.Uniform(
        30.2, "±(0.5 % of reading + 0.05 % FS)", full_scale="6 m^3/h", unit="L/min", label="flow"
    ),
    "rho": au.Uniform(0.9957, "0.02 %", unit="g/cm^3", label="density"),
    "c_p": au.Uniform(4.180, "0.1 %", unit="kJ/(kg K)", label="specific heat capacity"),
    "T_out": au.Uniform(104.0, "0.1 % + 3 digits", step=0.1, unit="°F", label="outlet"),
    "T_in": au.Uniform(20.00, "0.15 K + 0.2 %", unit="°C", label="inlet"),
}

if __name__ == "__main__":
    print(au.evaluate(model, inputs))
