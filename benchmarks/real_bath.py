"""The paper's cell from weak to strong damping: python benchmarks/real_bath.py FIGURE.png

At each rate γ it compares `decay` = γ with an Ohmic bath that has Γ(1) = γ.
"""

import sys

import matplotlib.pyplot as plt

import ergopulse as ep

RATES = [0.02, 0.05, 0.1, 0.2, 0.3]
LINES = {
    "best pulse, with decay": "C0--",
    "that pulse on the bath": "C0:o",
    "best pulse on the bath": "C0-s",
    "best sinusoid on the bath": "C1-^",
    "the paper's baseline on the bath": "C7-v",
}


def compared(rate):
    changes = {"baths.line.spectrum": f"{rate} * w * exp(-(w - 1)/2)", "method.accuracy": 1e-3}
    bath = ep.example("bath").replace(changes)
    believed, best = (
        ep.optimize(own) for own in (bath.replace({"baths": None, "charger.decay": rate}), bath)
    )
    found = [believed, ep.simulate(bath, believed.pulse), best, best.sinusoid, best.baseline]
    cells = " | ".join(f"{own.ergotropy:.3f}" for own in found)
    print(f"| {rate} | {cells} | {believed.baseline.ergotropy:.3f} | {best.error_estimate:.0e} |")
    return [own.ergotropy for own in found]


if __name__ == "__main__":
    print(f"| γ | {' | '.join(LINES)} | the baseline, with decay | error |\n" + "|---" * 8 + "|")
    figure, axes = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
    columns = zip(*map(compared, RATES), strict=True)
    for (label, style), values in zip(LINES.items(), columns, strict=True):
        axes.plot(RATES, values, style, label=label, markersize=4)
    axes.set(xlabel="γ = Γ(ω), in units of ω", ylabel="ergotropy (quanta)")
    axes.legend(frameon=False, fontsize=8)
    figure.savefig(sys.argv[1], dpi=110)
