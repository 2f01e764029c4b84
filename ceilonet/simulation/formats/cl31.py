"""Writer of Vaisala CL31 logs: data message 2 in metres, each after a time stamp line."""

import binascii
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ceilonet.simulation.formats.firmware import reported_base, reported_visibility
from ceilonet.simulation.result import Simulation

SUBCLASS_OF_GATE_SIZE = {10.0: 1, 20.0: 2, 5.0: 3}  # CL31 format code for each gate length in m.
STATUS_BITS = "000000000080"  # Status word without alarms or warnings, with heights in metres.
NO_HEIGHT = "/////"
NO_SKY_CONDITION = " -1 ///" + "  0 ///" * 4
SAMPLE_LIMIT = 2**19  # Limit of a signal value in a telegram, a 20-bit two's complement number.
NIGHT_BACKGROUND = 3  # Background light that the instrument reports at night, mV.
SUN_BACKGROUND = 70  # Background light that an overhead sun adds, mV.
HEX_DIGITS = np.frombuffer(b"0123456789abcdef", dtype=np.uint8)


def write_cl31(sim: Simulation, path: str | PathLike[str]) -> None:
    Path(path).write_bytes(cl31_log(sim))


def cl31_log(sim: Simulation) -> bytes:
    """Return the bytes of a CL31 log. The logs of consecutive periods can be concatenated."""
    if sim.lidar.gate_m not in SUBCLASS_OF_GATE_SIZE:
        raise ValueError(f"a CL31 has gates of 5, 10 or 20 m, not {sim.lidar.gate_m} m")
    header = f"CL02022{SUBCLASS_OF_GATE_SIZE[sim.lidar.gate_m]}\x02"
    counts = np.clip(np.rint(sim.signal), -SAMPLE_LIMIT, SAMPLE_LIMIT - 1).astype(np.int32)
    base, visibility = reported_base(sim), reported_visibility(sim)

    records = []
    for i, profile in enumerate(counts):
        status = _status_line(base[i], visibility[i])
        parameters = _parameter_line(sim, profile, sim.sunshine[i], sim.temperature[i])
        lines = [header, status, NO_SKY_CONDITION, parameters, hex_samples(profile).decode()]
        # The checksum covers the bytes after the control character SOH (01), up to ETX (03).
        message = "\r\n".join([*lines, "\x03"]).encode()
        stamp = str(sim.time[i]).replace("T", " ").encode()
        records.append(b"-%b\r\n\x01%b%04x\x04\r\n\r\n" % (stamp, message, checksum(message)))
    return b"".join(records)


def checksum(message: bytes) -> int:
    """Return the CRC-16/GENIBUS checksum: polynomial 0x1021, initial and final XOR 0xFFFF."""
    return binascii.crc_hqx(message, 0xFFFF) ^ 0xFFFF


def hex_samples(counts: NDArray[np.int32]) -> bytes:
    return bytes(HEX_DIGITS[(counts[:, None] >> np.array([16, 12, 8, 4, 0])) & 0xF])


def _status_line(base: float, visibility: float) -> str:
    if np.isfinite(visibility):
        # In an obscured sky, a CL31 reports the vertical visibility and the highest signal.
        status, first, second = 4, _height(visibility), _height(visibility)
    else:
        status, first, second = int(np.isfinite(base)), _height(base), NO_HEIGHT
    return f"{status}0 {first} {second} {NO_HEIGHT} {STATUS_BITS}"


def _height(metres: float) -> str:
    return f"{10 * round(metres / 10):05d}" if np.isfinite(metres) else NO_HEIGHT


def _parameter_line(
    sim: Simulation, counts: NDArray[np.int32], sunshine: float, kelvin: float
) -> str:
    """Return the telegram's parameter line.

    Its fields are scale, gate length, gate count, pulse energy, laser temperature, window
    transmission, tilt, background light, measurement settings and integrated backscatter.
    """
    lidar, celsius = sim.lidar, round(kelvin - 273.15)
    background = round(NIGHT_BACKGROUND + SUN_BACKGROUND * sunshine)
    # A telegram gives backscatter in units of 1e-8 m-1 sr-1, and its integral in 1e-4 sr-1.
    integral = min(max(round(int(counts.sum()) * lidar.gate_m * 1e-4), 0), 999)
    return (
        f"00100 {round(lidar.gate_m):02d} {lidar.gates:04d} 100 {celsius:+03d} 100 "
        f"{round(abs(lidar.tilt)):02d} {background:04d} L0016HN15 {integral:03d}"
    )
