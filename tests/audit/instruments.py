"""Files whose instruments report a given window transmission and laser energy."""

import re
from dataclasses import replace

import netCDF4
import numpy as np

from ceilonet.simulation import CHM15K, CL31, cl31_log, write_chm15k
from ceilonet.simulation.formats.cl31 import checksum
from tests.scenarios import faults
from tests.support import simulated

MAKES = {"CL31": replace(CL31, gates=150), "CHM15k": replace(CHM15K, gates=150)}
MAKES["CL61"] = replace(faults.CL61, gates=200)


def with_housekeeping(log, window=100, laser=100, status="000000000080"):
    def edited(match):
        parameters = b"\\1 %03d \\2 %03d" % (round(laser), round(window))
        message = re.sub(rb"(\n00100 \d\d \d{4}) 100 (\S+) 100", parameters, match[1])
        message = message.replace(b"000000000080", status.encode())
        return b"\x01%b%04x" % (message, checksum(message))

    return re.sub(b"\x01(.*?\x03)....", edited, log, flags=re.S)


def write_days(folder, make, windows, lasers, first=0):
    """Write ten minutes of each day from 1 June 2024 on."""
    sim = simulated(MAKES[make], start="2024-06-01T12:00:00", hours=1 / 6, step_s=150)
    for number, (window, laser) in enumerate(zip(windows, lasers, strict=True), first):
        day, path = replace(sim, time=sim.time + np.timedelta64(number, "D")), folder / str(number)
        if make == "CL31":
            path.write_bytes(with_housekeeping(cl31_log(day), window, laser))
            continue
        if make == "CL61":
            faults.write_cl61(day, np.full(len(sim.range), 0.02), path)
        else:
            write_chm15k(day, path)
        names = {
            "CL61": ("window_condition", "laser_power_percent"),
            "CHM15k": ("state_optics", "state_laser"),
        }
        with netCDF4.Dataset(path, "a") as file:
            group = file.createGroup("monitoring") if make == "CL61" else file
            if make == "CL61":
                group.createVariable("time", "f8", ("time",)).units = file["time"].units
                group["time"][:] = file["time"][:]
            for name, value in zip(names[make], (window, laser), strict=True):
                if name not in group.variables:
                    group.createVariable(name, "f4", ("time",))
                group[name][:] = np.full(len(sim), round(value))
