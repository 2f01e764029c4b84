"""Simulated Doppler lidar stares. The model shares no code with the analysis."""

import numpy as np

HEADER = """Filename:\tStare_91_20240615_12.hpl
System ID:\t91
Number of gates:\t{gates}
Range gate length (m):\t30.0
Gate length (pts):\t10
Pulses/ray:\t15000
No. of rays in file:\t1
Scan type:\tStare
Focus range:\t65535
Start time:\t20240615 {hour:02}:00:00.00
Resolution (m/s):\t0.0382
Altitude of measurement (center of gate) = (range gate + 0.5) * Gate length
Data line 1: Decimal time (hours)  Azimuth (degrees)  Elevation (degrees)
f9.6,1x,f6.2,1x,f6.2
Data line 2: Range Gate  Doppler (m/s)  Intensity (SNR + 1)  Beta (m-1 sr-1)
i3,1x,f6.4,1x,f8.6,1x,e12.6 - repeat for no. gates
****
"""
SNR_NOISE = 0.0015


def _eddies(random, rays, gates, step):
    """Return a random field (ray, gate) of unit variance, correlated over 40 s and 150 m."""
    white = random.normal(size=(rays, gates + 4))
    field = sum(white[:, shift : shift + gates] for shift in range(5)) / 5**0.5
    memory = np.exp(-step / 40)
    for ray in range(1, rays):
        field[ray] = memory * field[ray - 1] + np.sqrt(1 - memory**2) * field[ray]
    return field


def hpl(mixed=900, aerosol=1400, snr=0.05, *, step=4, minutes=30, hour=12, gates=None, **more):
    """Return an .hpl file's text. `cloud` is (base, cover); turbulence begins above `floor`.

    `falling` is precipitation: its bottom, top, fall speed, backscatter and share of the time.
    """
    gates = gates or max(aerosol // 20, 40)  # The farthest third holds only noise.
    random = np.random.default_rng(more.get("seed", 0))
    elevation, spacing = more.get("elevation", 90), more.get("spacing", 30)
    tilt = np.radians(90 - elevation)
    seconds = np.arange(1, minutes * 60, step)
    height = (15 + np.arange(gates) * spacing) * np.cos(tilt)
    eddies = _eddies(random, len(seconds), gates, step)
    eddies = (eddies + more.get("skew", 0.12) * (eddies**2 - 1)) * 0.9
    inside = 0.5 - 0.5 * np.tanh((height - mixed) / 30)
    velocity = eddies * (0.06 + inside * (height > more.get("floor", 0))) + more.get("rain", 0)
    # A tilted beam's gates lie lower than their ranges, and it sees a part of the wind.
    velocity = velocity * np.cos(tilt) + more.get("wind", 0) * np.sin(tilt)
    signal = snr * np.exp(-height / more.get("fading", 2500)) * (height < aerosol) + 0 * velocity
    beta = signal * 1e-6 / snr
    if "cloud" in more:
        base, share = more["cloud"]
        cloudy = (seconds % 600 < 600 * share)[:, None]
        for field, echo in ((signal, 2.0), (beta, 2e-4)):
            field[:] = np.where(cloudy & (height > base), echo * (height < base + 90), field)
    if "falling" in more:
        bottom, top, speed, echo, share = more["falling"]
        inside = (seconds < minutes * 60 * share)[:, None] & (height > bottom) & (height < top)
        velocity -= speed * inside
        beta, signal = np.where(inside, echo, beta), np.where(inside, echo * snr / 1e-6, signal)
    velocity += random.normal(size=velocity.shape) * np.minimum(0.03 + 0.002 / (signal + 1e-9), 2)
    lost = random.random(velocity.shape) < np.exp(-((signal / SNR_NOISE) ** 2))
    velocity = np.where(lost, random.uniform(-19, 19, velocity.shape), velocity)
    noise = random.normal(0, SNR_NOISE, velocity.shape)
    intensity = (1 + signal + noise) / more.get("pattern", 1)
    intensity[:, :2], velocity[:, :2] = 0.5, 13.8
    lines = [HEADER.format(gates=gates, hour=hour)]
    layout = "".join(f"{gate:3} %.4f %.6f %.6E\n" for gate in range(gates))
    values = np.stack([velocity, intensity, beta + noise * 2e-5], axis=2).reshape(len(seconds), -1)
    for second, ray in zip(seconds, values.tolist(), strict=True):
        lines += [
            f"{(hour + second / 3600) % 24:.6f}   0.00  {elevation:.2f}\n",
            layout % tuple(ray),
        ]
    return "".join(lines).replace("\n", "\r\n")
