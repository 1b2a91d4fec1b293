"""The order of the remedies, on made-up outcomes."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mesh_to_nurbs.core.pipeline.remedies import Budget, Failed, Fitted, LaidOut, Step, Trial, Unchanged, next_remedy

HERE = np.ones((1, 3))
FITS = Step.FIT_ROUGHLY, Step.FINISH_FIT
BUDGET = Budget()


def play(answer, budget=BUDGET):
    """The steps that are taken if `answer(step, history)` gives each outcome. None stands for success."""
    history = []
    while remedy := next_remedy(history, budget):
        usual = Fitted() if remedy.step in FITS else LaidOut()
        history.append(Trial(remedy.step, answer(remedy.step, history) or usual))
        assert len(history) < 500
    return [trial.step for trial in history]


def changes(steps):
    return [step for step in steps[1:] if step not in FITS]


def folded(invalid=1, **more):
    return Fitted(score=(invalid,), patches=1000, invalid=invalid, faults=HERE, **more)


def count(history, step):
    return sum(trial.step is step for trial in history)


def test_a_sound_fit_ends_the_search():
    assert play(lambda *_: None) == [Step.LAY_OUT, *FITS]


def test_a_rough_fit_that_is_far_off_gets_more_quads_once_before_it_is_finished():
    steps = play(lambda step, _: Fitted(far_misses=HERE) if step is Step.FIT_ROUGHLY else None)
    assert steps == [Step.LAY_OUT, Step.FIT_ROUGHLY, Step.ADD_QUADS, *FITS]


def test_quads_are_added_while_that_helps_and_within_the_budget():
    def ever_fewer(step, history):
        return folded(10 - count(history, step)) if step is Step.FINISH_FIT else None

    assert changes(play(ever_fewer)) == [Step.ADD_QUADS] * 3
    assert changes(play(ever_fewer, Budget(layouts=2))) == [Step.ADD_QUADS]
    assert changes(play(lambda step, _: folded() if step is Step.FINISH_FIT else None)) == [Step.ADD_QUADS]


def test_folds_on_planes_alone_first_get_shorter_sides():
    steps = play(lambda step, _: folded(folds_only_on_planes=True) if step is Step.FIT_ROUGHLY else None)
    assert changes(steps) == [Step.SHORTEN_SIDES]


def test_features_at_faults_go_first_then_free_creases_and_at_last_all():
    def answer(step, history):
        if step is Step.FINISH_FIT and not count(history, Step.DROP_ALL):
            return folded(has_features=True, faults_are_at_features=True)

    near, creases = Step.DROP_NEAR, Step.DROP_NEAR_AND_CREASES
    assert changes(play(answer)) == [near, creases, near, near, Step.DROP_ALL]


def test_the_patches_beside_a_major_feature_are_mended_before_it_goes():
    def answer(step, history):
        if step is Step.FINISH_FIT and not count(history, Step.DROP_NEAR):
            return folded(has_features=True, faults_are_at_features=True, faults_are_at_major=True)

    assert changes(play(answer)) == [Step.ADD_QUADS, Step.DROP_NEAR]


def test_widespread_faults_cost_the_free_creases_at_once():
    def answer(step, history):
        return folded(100, has_features=True, faults_are_at_features=True) if len(history) == 2 else None

    assert changes(play(answer)) == [Step.DROP_NEAR_AND_CREASES]


def test_features_are_dropped_at_the_faults_of_the_best_fit_and_not_the_last():
    worse = Fitted(score=(5,), patches=1000, invalid=5, faults=2 * HERE, has_features=True)
    outcomes = LaidOut(), Fitted(), folded(has_features=True), LaidOut(), Fitted(), worse
    steps = Step.LAY_OUT, *FITS, Step.ADD_QUADS, *FITS
    remedy = next_remedy([Trial(*row) for row in zip(steps, outcomes, strict=True)], BUDGET)
    assert remedy.step is Step.DROP_NEAR and np.array_equal(remedy.points, HERE)


def test_a_failed_layout_costs_the_features_at_its_places_and_all_only_in_the_end():
    steps = play(lambda step, _: None if step is Step.DROP_ALL or step in FITS else Failed(HERE))
    assert changes(steps) == [Step.DROP_NEAR] * 4 + [Step.DROP_ALL]


def test_a_failure_without_places_costs_only_minor_features_at_first():
    assert changes(play(lambda step, _: Failed() if step is Step.LAY_OUT else None)) == [Step.DROP_MINOR]


def test_after_a_failed_refinement_the_fit_in_hand_is_finished():
    answers = {Step.FIT_ROUGHLY: Fitted(far_misses=HERE), Step.ADD_QUADS: Failed(HERE)}
    assert play(lambda step, _: answers.get(step)) == [Step.LAY_OUT, Step.FIT_ROUGHLY, Step.ADD_QUADS, Step.FINISH_FIT]


def test_minor_features_give_way_to_a_count_once():
    steps = play(lambda step, _: None if step in FITS else LaidOut(exceeds_count=True))
    assert steps == [Step.LAY_OUT, Step.DROP_FOR_COUNT, *FITS]


@given(st.randoms(use_true_random=True), st.integers(0, 8))
def test_any_search_ends_and_never_fits_a_layout_that_failed(random, features):
    def somewhere():
        return HERE[: random.randint(0, 1)]

    def answer(step, history):
        effective = [trial for trial in history if trial.had_effect]
        if step in FITS:
            assert isinstance(effective[-1].outcome, LaidOut if step is Step.FIT_ROUGHLY else Fitted)
            flags = ("folds_only_on_planes", "faults_are_at_features", "has_features")
            places = {name: somewhere() for name in ("faults", "misses", "far_misses")}
            return Fitted(invalid=random.randint(0, 3), **places, **{name: random.random() < 0.7 for name in flags})
        dropped = sum(trial.step.name.startswith("DROP") for trial in effective)
        if step.name.startswith("DROP") and dropped >= features:
            return Unchanged()
        return random.choice([LaidOut(), LaidOut(exceeds_count=True), Failed(somewhere())])

    assert play(answer).count(Step.FINISH_FIT) <= BUDGET.layouts * (features + 1)


def test_a_method_with_a_fallback_mends_in_place_before_it_gives_way():
    def folded_until_the_fallback(step, history):
        if step is Step.FINISH_FIT and not count(history, Step.FALL_BACK):
            return folded(faults_are_at_features=True, has_features=True)

    budget = Budget(fits_before_fallback=3)
    assert changes(play(folded_until_the_fallback, budget)) == [Step.ADD_QUADS, Step.DROP_MINOR_NEAR, Step.FALL_BACK]
    assert changes(play(lambda *_: None, budget)) == []


def test_a_minor_feature_gives_way_where_more_quads_do_not_reach_the_tolerance():
    def missed(step, history):
        if step is Step.FINISH_FIT and not count(history, Step.DROP_MINOR_NEAR):
            return Fitted(misses=np.zeros((1, 3)), has_features=True)

    assert changes(play(missed, Budget(fits_before_fallback=3))) == [Step.ADD_QUADS, Step.DROP_MINOR_NEAR]


def test_more_quads_are_not_tried_again_where_they_have_spread_the_faults():
    def spreading(step, history):
        if step is Step.FINISH_FIT and not count(history, Step.FALL_BACK):
            return folded(invalid=30 * (1 + count(history, Step.ADD_QUADS)))
        return Unchanged() if step is Step.DROP_MINOR_NEAR else None

    steps = play(spreading, Budget(fits_before_fallback=3))
    assert steps.count(Step.ADD_QUADS) == steps.count(Step.FALL_BACK) == 1


def test_the_fallback_is_taken_once():
    steps = play(lambda step, _: folded() if step is Step.FINISH_FIT else None, Budget(fits_before_fallback=3))
    assert steps.count(Step.FALL_BACK) == 1


def test_faults_in_many_places_go_to_the_fallback_at_once():
    def scattered(step, history):
        if step is Step.FINISH_FIT and not count(history, Step.FALL_BACK):
            return folded(invalid=8, fault_places=8)

    assert changes(play(scattered, Budget(fits_before_fallback=3))) == [Step.FALL_BACK]


@given(st.floats(1e6, 1e8), st.floats(0.3, 3.0), st.sampled_from([0, 3]))
def test_later_attempts_together_get_twice_the_work_of_the_first(first, growth, fits_before_fallback):
    budget = Budget(fits_before_fallback=fits_before_fallback)

    def never_sound(step, history):
        if step is not Step.FINISH_FIT:
            return None
        for _ in range(100):  # a fitter asks after each round
            if not budget.work.is_spent:
                budget.work.spend(first / 100 * growth ** min(count(history, step), 1))
        budget.work.end_attempt()
        return folded(has_features=True, faults_are_at_features=True)

    assert play(never_sound, budget)[-1] is Step.FINISH_FIT
    assert 2.49 * first < budget.work.spent < 3.04 * first or (growth < 0.5 and budget.work.affords_attempt)


def test_a_sector_without_a_layout_leaves_the_fallback_to_the_whole_part():
    budget = Budget(fits_before_fallback=3, falls_back_unfitted=False)
    assert Step.FALL_BACK not in play(lambda *_: Failed(), budget)
    assert Step.FALL_BACK in play(lambda step, _: folded() if step is Step.FINISH_FIT else None, budget)
