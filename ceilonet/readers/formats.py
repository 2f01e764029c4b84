"""The known formats. A new one is a module and a line here."""

from ceilonet.readers.netcdf import arm, blview, cl2nc, cl61, cloudnet, eprofile, lufft, metoffice
from ceilonet.readers.telegrams import cs135, ct25k, ld40, vaisala_cl

#: The first that recognises a file reads it.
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
#: One log can hold any of these.
TELEGRAMS = (vaisala_cl.FORMAT, ct25k.FORMAT, cs135.FORMAT, ld40.FORMAT)
