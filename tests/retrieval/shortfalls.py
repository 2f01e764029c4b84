"""The tests that the built-in model of the mixing height fails, each with what it does instead.

The tests keep their limits and run as expected failures. docs/accuracy.md describes the faults.
Remove an entry when a new model passes its test.
"""

MORNING = "test_residual_layer_that_the_morning_has_not_reached_is"
ABOVE = "test_what_lies_above_a_hidden_or_doubted_top_is_not_passed_as_sure"
ZEROED = "test_zeroed_noise_makes_no_cloud_and_no_false_layer_top"
COVERAGE = "test_mixing_layer_is_found_over_a_day_and_cloud_bounds_it"

SHORTFALLS = {
    f"{MORNING}_not_passed_as_sure[CHM15k]": "19 % of the heights are wrong yet sure.",
    f"{MORNING}_not_passed_as_sure[noisy CL31]": "59 % of the heights are wrong yet sure.",
    f"{MORNING}_not_passed_as_sure[CL31]": "43 % of the heights are wrong yet sure.",
    f"{ABOVE}[residual layer under one aloft]": "39 % of the heights are wrong yet sure.",
    f"{ABOVE}[residual layer at dawn]": "71 % of the heights are wrong yet sure.",
    "test_unlearnt_background_is_no_top_where_it_cancels_the_haze": "Some heights are given.",
    f"{ZEROED}[4-CL31]": "Three heights are given, 350 m too low and about as uncertain.",
    f"{ZEROED}[4-CS135]": "Eight heights are given, 250 m too low and more uncertain than that.",
    "test_thirty_hard_days[CHM15k]": "The RMSE is 102 m.",
    "test_deep_top_in_noise_is_not_placed_too_high": "The bias is 42 m.",
    f"{MORNING}_mostly_given_as_ambiguous[CHM15k]": "Only half of the heights are given.",
    f"{MORNING}_mostly_given_as_ambiguous[CL31]": "Only 9 % of the heights are flagged.",
    "test_residual_layer_is_withheld_where_noise_could_hide_the_mornings_top": (
        "The top of the residual layer is given, with an uncertainty of about 300 m."
    ),
    "test_low_residual_layer_over_a_hidden_one_is_not_passed_as_sure": (
        "The top of the residual layer is given without a flag."
    ),
    "test_cabauws_morning_stays_under_the_residual_layer": "Only 70 % of the heights do so.",
    "test_anywhere_on_earth[polar night]": "The top is taken to lie below the overlap.",
    "test_depolarisation_parts_two_layers_that_scatter_alike": "No height is given.",
    "test_night_layer_below_the_overlap_is_said_to_be_so": (
        "The height is withheld, but only 15 % of the intervals have the flag."
    ),
    "test_floor_and_ceiling_of_a_site_choose_between_two_layers": (
        "The floor withholds the lower layer, and does not select the upper one."
    ),
    "test_ragged_cumulus_over_swelling_haze_is_the_top": "Only 70 % of the heights are right.",
    "test_one_missing_interval_changes_no_other_height_by_60_m[lidar1-clear]": (
        "A missing interval can change another height by more."
    ),
    "test_mixing_height_against_stratfinder": "Only 87 % of the heights agree.",
    "test_mixing_height_against_a_rough_reference[Payerne's firmware]": (
        "The heights lie further below the firmware's layer than those of release 0.2.1."
    ),
    f"{COVERAGE}[eprofile/L2_0-20000-0-06610_A20260225.nc-0.99-False]": "The coverage is 80 %.",
    f"{COVERAGE}[eprofile/L2_0-20000-001492_A20210909.nc-0.73-True]": "The coverage is 53 %.",
    "test_mixing_layer_is_followed_through_steady_hours[Oslo after the fog]": (
        "The coverage is 82 %."
    ),
}
