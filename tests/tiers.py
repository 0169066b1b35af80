"""Which tests run when. `--all` runs every one, and `-m quick` only a few."""

from collections import Counter

QUICK_FILES = ("specs", "numbers", "grid_files", "masks_and_maps", "values", "starts", "output", "edge_cases")
QUICK_TESTS = ("test_the_cpu_engine_equals_the_reference[shuffled-best-True-True]", "test_pausing_after_every_step")

# Without --all, of these only every so many cases run.
STRIDES = {
    "test_the_cpu_engine_equals_the_reference": 32,
    "test_the_kernels_equal_the_cpu_engine": 24,
    "test_the_check_before_a_gpu_sweep_runs_the_sweeps_own_kind": 8,
    "test_a_rules_own_engine_equals_the_general_one": 7,
    "test_a_settled_step_stays_cheap": 21,
    "test_what_must_hold_between_two_features": 17,
    "test_a_replica_is_the_model_that_is_set_by_hand_and_the_reference": 10,
    "test_the_walk_throughs": 99,
    "test_origins_follow_the_reference_on_both_engines_and_change_no_grid": 4,
    "test_random_small_sweeps_equal_the_cpu_engine_and_the_reference": 8,
    "test_other_rules_and_two_tiers_spill_nothing": 14,
    "test_no_spills_and_enough_resident_replicas": 7,
    "test_each_option_is_an_axis_a_column_and_a_change": 9,
    "test_the_compiled_kernels_equal_the_cpu_engine": 6,
    "test_any_saved_grid_comes_back_cell_for_cell_or_is_refused": 5,
    "test_plot_picks_the_fitting_picture": 4,
    "test_at_a_journals_widths_no_labels_overprint_and_styles_are_checked": 6,
    "test_random_small_sweeps_equal_the_reference": 4,
    "test_one_step_has_the_enumerated_probabilities": 5,
    "test_longer_runs_equal_fresh_ones": 2,
    "test_an_option_that_is_not_given_has_its_default": 4,
    "test_a_selection_saved_by_xarray_is_loaded_or_refused_plainly": 3,
    "test_large_grids_and_windows_equal_the_reference": 4,
    "test_the_gpu_makes_the_same_changes": 3,
    "test_strips_give_the_grids_of_lists_under_any_rule": 4,
    "test_without_locks_sweeps_are_written_and_read": 3,
    "test_a_kill_at_a_delicate_moment": 3,
    "test_a_fault_in_the_kernel_is_caught": 3,
    "test_a_steered_replica_equals_the_plain_one": 7,
    "test_alarms_miss_nobody_while_people_come_and_go": 4,
    "test_a_steered_replica_is_the_same_however_it_is_cut": 5,
    "test_the_pictures_by_area": 2,
    "test_a_scenario_is_the_model_with_its_changes": 3,
    "test_values_and_bars_give_the_gibbs_law": 2,
    "test_attitudes_give_the_gibbs_law": 2,
    "test_a_gpu_steers_as_the_cpu_does": 4,
    "test_labels_are_as_typed": 3,
    "test_changed_ptx_fails": 3,
    "test_a_group_has_one_color_in_every_picture": 3,
    "test_other_variants_compile": 2,
}
# These run only with --all. Each part that they touch has a faster test too.
SLOW = """
    test_the_notebook_reports_on_the_emulator test_the_notebook_at_a_small_size test_the_wheel_and_the_sdist
    test_costly_turns_count_as_more_work_so_that_launches_stay_short test_launches_stay_short_under_drawn_rules
    test_every_figure_and_claim_comes_out_of_a_tiny_run test_signals_at_random_moments test_a_file_size_limit
    test_offers_swaps_and_flips_have_the_enumerated_probabilities test_intervals_cover_the_truth_of_simulated_cities
    test_the_output_alone_resumes_a_sweep_that_has_some_of_every_point
    test_a_damaged_cache_is_rebuilt_and_each_processor_has_its_own_files
    test_clicking_through_a_result_that_grows test_running_dragging_and_saving test_a_census_city_beside_its_run
    test_a_city_is_a_map_and_names_stay_text test_the_lines_that_it_shows_repeat_any_history
    test_a_triangle_is_mirrored_and_old_thumbnails_are_pale test_a_census_in_the_gap_of_a_tipping_point_does_not_fit
    test_in_a_larger_city_near_and_far_homes_have_their_chances test_a_gpu_gives_the_same_draws
    test_the_own_engine_of_a_large_city_equals_the_general_one test_a_sweep_survives_a_worker_killed_in_mid_run
    test_rows_of_several_words_and_a_queue_of_two_tiers test_a_queue_of_three_tiers test_the_widest_window
    test_a_merge_large_enough_for_hdf5_to_read_its_own_index_back test_empty_land_is_not_integrated
    test_a_batch_that_keeps_killing_workers_is_named test_pancs_and_vriends_clusters_are_joined_through_vacancies
    test_a_fault_in_resuming_stops_a_sweep_before_it_begins test_equal_order_keys_go_by_their_cells
    test_any_flipped_bit_in_a_part_is_noticed test_a_dry_run_of_a_million_replicas_writes_nothing
    test_the_stall_check_of_swaps_keeps_to_the_budget test_only_the_chosen_gpu_is_touched_and_each_is_judged_alone
    test_intervals_over_draws_cover_the_true_effect
    test_a_model_keeps_the_homes_of_the_command_line_whose_controls_come_first
    test_a_calibrations_draws_are_pooled test_a_refused_model_leaves_the_menu_and_marks_lie_above_the_chart
    test_an_update_has_a_curve_for_its_record_and_a_slider_for_its_parameter test_cities_are_an_axis
    test_further_cores_join_as_processes_without_a_main_guard test_a_result_holds_its_city_and_needs_no_gis_library
    test_a_newcomer_under_logit_weighs_each_open_vacancy test_whole_options_a_utilitys_parameter_and_the_command
    test_tasks_that_die_with_their_workers_are_handed_out_again test_an_unfinished_sweeps_dataset_can_be_sent
    test_a_loaded_result_carries_its_city_to_another_process test_intervals_cover_onsagers_like_share_19_times_in_20
    test_without_locks_a_dead_job_is_taken_over_or_its_file_is_named test_a_groups_threshold_is_an_axis_everywhere
    test_a_terminal_gets_a_bar_with_the_time_left test_every_command_takes_words_rectangles_and_masks
    test_a_column_acts_or_is_refused_as_its_flag_would_be test_it_resumes_and_gives_the_same_draws_everywhere
    test_a_killed_sweep_goes_on_from_its_checkpoint test_only_the_printed_address_is_answered_and_ctrl_c_ends_it
    test_a_city_travels_to_workers_that_have_no_file_of_it test_a_slow_download_is_waited_for test_figure_8_at_f2_20
    test_an_adaptive_cluster_starts_from_no_worker test_preparing_a_wide_city_keeps_to_the_budget
    test_where_takes_parameters_only_and_adds_up_their_values test_a_large_model_goes_to_a_joblib_worker
    test_a_fault_of_a_workers_gpu_reaches_a_client_without_one test_a_client_with_a_gpu_worker_that_joins_late
    test_looking_from_another_thread_changes_nothing test_an_unstacked_selection_that_xarray_saved_is_plotted
    test_the_new_measures_work_wherever_theil_does test_the_compiled_queue_of_two_tiers test_no_title_shows_a_hash
    test_the_command_line_takes_a_palette_and_a_resolution test_a_plans_own_spec_gives_the_same_points
""".split()  # noqa: SIM905


def is_quick(item):
    return item.path.stem.removeprefix("test_") in QUICK_FILES or item.name.startswith(QUICK_TESTS)


def usual(items):
    """Return those that run without --all."""
    kept, cases_so_far = [], Counter()
    for item in items:
        name = item.originalname
        is_its_turn = cases_so_far[name] % STRIDES.get(name, 1) == 0
        if item.name.startswith(QUICK_TESTS) or (is_its_turn and name not in SLOW):
            kept.append(item)
        cases_so_far[name] += 1
    return kept
