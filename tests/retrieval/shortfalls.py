"""The tests that the built-in model of the mixing height fails, each with what it does instead.

The tests keep their limits and run as expected failures. docs/accuracy.md describes the faults.
Remove an entry when a new model passes its test.
"""

MORNING = "test_residual_layer_that_the_morning_has_not_reached_is"
ABOVE = "test_what_lies_above_a_hidden_or_doubted_top_is_not_passed_as_sure"
COVERAGE = "test_mixing_layer_is_found_over_a_day"

SHORTFALLS = {
    f"{ABOVE}[residual layer under one aloft]": "29 % of the heights are wrong yet sure.",
    "test_unlearnt_background_is_no_top_where_it_cancels_the_haze": "Some heights are given.",
    f"{MORNING}_mostly_given_as_ambiguous[CHM15k]": "Only 48 % of the heights are given.",
    f"{MORNING}_mostly_given_as_ambiguous[CL31]": "Only half of the heights are flagged.",
    "test_residual_layer_is_withheld_where_noise_could_hide_the_mornings_top": (
        "A height is given in 44 % of the intervals, with a large uncertainty."
    ),
    "test_low_residual_layer_over_a_hidden_one_is_not_passed_as_sure": (
        "The top of the residual layer is given without a flag."
    ),
    "test_cabauws_morning_stays_under_the_residual_layer": "Only 30 % of the heights do so.",
    "test_anywhere_on_earth[polar night]": "The top is taken to lie below the overlap.",
    "test_night_layer_below_the_overlap_is_said_to_be_so[from the start]": (
        "In the first 20 minutes, the reason for the missing height is `too_uncertain`."
    ),
    "test_floor_of_a_site_chooses_the_upper_of_two_layers": (
        "The floor excludes the lower layer, but the height is 140 m below the upper one."
    ),
    "test_ragged_cumulus_over_swelling_haze_is_the_top": "Only 68 % of the heights are right.",
    "test_other_intervals[3600]": "One of the three heights is withheld as too uncertain.",
    "test_mixing_height_against_stratfinder": "Only 85 % of the heights agree.",
    "test_mixing_height_against_a_rough_reference[Payerne's firmware]": (
        "The heights lie further below the firmware's layer than those of release 0.2.1."
    ),
    f"{COVERAGE}[eprofile/L2_0-20000-0-06610_A20260225.nc-0.99]": "The coverage is 73 %.",
    f"{COVERAGE}[eprofile/L2_0-20000-001492_A20210909.nc-0.73]": "The coverage is 51 %.",
    "test_mixing_layer_is_followed_through_steady_hours[Oslo after the fog]": (
        "The coverage is 79 %."
    ),
}
