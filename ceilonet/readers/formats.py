"""The known formats. A new one is a module and a line here."""

from ceilonet.readers import arm, cl61, cs135, ct25k, eprofile, ld40, lufft, metoffice, vaisala_cl

#: The first that recognises a file reads it.
NETCDF = (
    cl61.FORMAT,
    metoffice.FORMAT,
    eprofile.L2,
    eprofile.L1,
    lufft.FORMAT,
    arm.FORMAT,
)
#: One log can hold any of these.
TELEGRAMS = (
    vaisala_cl.FORMAT,
    ct25k.FORMAT,
    cs135.FORMAT,
    ld40.FORMAT,
)
