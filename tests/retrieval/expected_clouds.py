"""What the cloud retrieval must give on each real file, beside the instrument's firmware.

The figures are those of release 0.2.1 unless a comment says otherwise.
`python -m benchmarks.science.scoreboard` prints the current ones.
"""

from typing import NamedTuple

RANGE_GATE = 10  # Length of a Vaisala range gate, m. No median base is more precise than this.


class Expected(NamedTuple):
    cloudy: int  # Profiles in which the firmware has a cloud base below 4 km.
    found: int  # Cloudy profiles in which ceilonet also has a base below 4 km.
    called_clear: int  # Cloudy profiles in which ceilonet reports a clear sky.
    extra: int  # Profiles in which only ceilonet has a base below 4 km.
    cbh: int  # Median of ceilonet's base minus the firmware's, m.
    sor_bases: int  # Profiles with both a slant optical range (SOR) base and a firmware base.
    cbh_sor: int | None  # Median of the SOR base minus the firmware's base, m.
    #: In thin or broken cloud the SOR base jumps between layers, and so does its median. The
    #: tolerance of such a file is twice the median's standard error by the bootstrap, in m.
    sor_tolerance: int = RANGE_GATE


# fmt: off
CLOUDY_FILES = {
    "chm15k/00100_A202010092355_CHM170137.nc":
        Expected(10, 10, 0, 0, -2, 5, 591, sor_tolerance=250),
    "chm15k/00100_A202010100000_CHM170137.nc":
        Expected(10, 10, 0, 0, -7, 9, 1099, sor_tolerance=620),
    "chm15k/00100_A202010100005_CHM170137.nc":
        Expected(10, 10, 0, 0, -2, 6, 1218, sor_tolerance=520),
    "chm15k/ceilometer-eprofile_20160426110611_06348_A201604261055_CHM15k.nc":
        Expected(7, 7, 0, 0, -8, 0, None),
    # The firmware jumps between two layers, and ceilonet keeps to the lower one.
    "chm15k/ceilometer-eprofile_20161113193414_06610_A201611131920_CHM15k.nc":
        Expected(10, 10, 0, 0, -101, 1, 28),
    # The extra bases are thin wisps that exceed the cloud threshold.
    "chm15k/chm15k_beta-att.nc": Expected(74, 73, 1, 7, -4, 16, 98),
    # The firmware's bases lie in swollen haze below 1.2e-5 m-1 sr-1, with aerosol seen above it.
    "chm15k/metoffice-jenoptick-chm15k-nimbus-ceilometer_aldergrove_201605140000.nc":
        Expected(14, 4, 9, 0, 134, 0, None),
    "chm15k/raw_chm15k_lidar.nc": Expected(20, 20, 0, 0, 0, 19, 0),
    "cl31/06496_A202201191200_cl31_belgium-fmt.DAT": Expected(52, 52, 0, 0, -36, 52, 0),
    "cl31/20150819125532.log": Expected(1, 1, 0, 0, -114, 0, None),
    "cl31/ceilometer_20160523005942_c6052300.DAT": Expected(74, 74, 0, 5, -62, 45, 96),
    "cl31/ceilometer_20160523100012_P6052309.DAT": Expected(110, 108, 2, 3, -31, 20, 53),
    "cl31/cl31_0a_z1R5mF3s_v02_20150521_090003_21.asc": Expected(190, 190, 0, 23, -54, 66, 35),
    "cl31/kauniainen_cl31.dat": Expected(2, 2, 0, 0, -131, 2, 45),
    "cl51/C5061800-first-invalid.DAT": Expected(2, 2, 0, 0, -45, 2, 20),
    "cl51/ceilometer-eprofile_20160426210111_06418_A201604262000_cl51.dat":
        Expected(20, 20, 0, 0, -80, 17, 53),
    "cl51/ceilometer-eprofile_20160517120306_06447_A201605171100_cl51.dat":
        Expected(66, 65, 0, 12, -56, 8, 126, sor_tolerance=90),
    "cl61/cl61-v1.2_T2920393_20230305_190256.nc": Expected(20, 20, 0, 0, -76, 20, 55),
    "cl61/live_20230730_001125.nc": Expected(3, 3, 0, 2, -44, 3, -4),
    "cl61/live_20260325_235741.nc": Expected(56, 56, 0, 3, -98, 41, 70),
    "cs135/20230612_ceilometer.txt": Expected(8, 8, 0, 0, -3, 8, 68),
    "cs135/C_2014082200.txt": Expected(47, 6, 41, 3, 7, 0, None),
    "cs135/cs135-20150213-message006.txt": Expected(11, 8, 3, 0, 2, 6, 49),
    "ct25k/ct25k.dat": Expected(3, 3, 0, 0, -104, 3, 18),
    "ct25k/vaisala_ct25k_01.DAT": Expected(240, 240, 0, 0, -103, 219, 15),
    "eprofile/L1_0-20000-0-06602_A20260220.nc": Expected(95, 95, 0, 5, -79, 67, 62),
    "eprofile/L1_0-20000-0-06610_A20260225.nc": Expected(19, 18, 0, 0, -12, 12, 19),
    "eprofile/L2_0-20000-0-06602_A20260220.nc": Expected(288, 284, 0, 0, -66, 185, 210),
    "eprofile/L2_0-20000-0-06610_A20260225.nc": Expected(7, 7, 0, 0, -39, 0, None),
    "eprofile/L2_0-20000-001492_A20210909.nc": Expected(158, 156, 0, 2, 0, 90, 14),
    "eprofile/L2_0-20000-006735_A20210908.nc": Expected(84, 77, 0, 0, -56, 45, 143),
    "eprofile/L2_0-756-4-EERLCL61_A20260414.nc": Expected(288, 288, 0, 0, -99, 272, 66),
    # In three profiles the firmware's cloud is below 4e-6 m-1 sr-1, with molecules seen above it.
    "days/L2_0-20000-0-10393_020230425.nc":
        Expected(234, 227, 3, 0, 2, 123, 264, sor_tolerance=130),
}
# fmt: on
#: Files in which neither the firmware nor ceilonet has a cloud base below 4 km.
FILES_WITHOUT_LOW_CLOUD = (
    "chm15k/00100_A202010221205_CHM170137.nc",
    "chm15k/1-profile.nc",
    "cl31/07157_A202007210103_CL31-Roissy.dat",
    "cl31/ceilometer-eprofile_20161113233608_08045_A201611132320_cl31.dat",
    "cl31/cl31_0a_z1R5mF3s_v02_20150911_060003_60.asc",
    "cl31/cl31_badtime.DAT",
    "cl31/vaisala_cl_msg2.txt",
    "cl31/vaisala_cl_scale_error.txt",
    "cl61/T3250605_20220912_132445.nc",
    "cl61/cl61-v1.1_20220623_082940.nc",
    "cl61/live_20210829_000020.nc",
    "days/cabauw.nc",
    "days/karlov_raw.nc",
    "days/palaiseau_corrected.nc",
    "days/palaiseau_raw.nc",
    "untidy/rotated_17.txt",
    "untidy/rotated_18.txt",
)
