"""The list of known formats. A new format needs a module, and an entry in this list."""

from ceilonet.readers.netcdf import arm, blview, cl2nc, cl61, cloudnet, eprofile, lufft, metoffice
from ceilonet.readers.telegrams import cs135, ct25k, ld40, vaisala_cl

#: A NetCDF file is read by the first of these formats that recognises it.
NETCDF = (
    cloudnet.FORMAT,
    metoffice.FORMAT,
    eprofile.L2,
    eprofile.L1,
    lufft.FORMAT,
    cl61.FORMAT,
    blview.FORMAT,
    cl2nc.FORMAT,
    arm.FORMAT,
)
#: The known telegram formats. A single log can hold several of them.
TELEGRAMS = (vaisala_cl.FORMAT, ct25k.FORMAT, cs135.FORMAT, ld40.FORMAT)
