"""The known formats. A new one is a module and a line here."""

from ceilonet.readers.netcdf import arm, cl61, eprofile, lufft, metoffice
from ceilonet.readers.telegrams import cs135, ct25k, ld40, vaisala_cl

#: The first that recognises a file reads it.
NETCDF = (cl61.FORMAT, metoffice.FORMAT, eprofile.L2, eprofile.L1, lufft.FORMAT, arm.FORMAT)
#: One log can hold any of these.
TELEGRAMS = (vaisala_cl.FORMAT, ct25k.FORMAT, cs135.FORMAT, ld40.FORMAT)
