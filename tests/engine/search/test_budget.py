from engine.search.budget import Budget


def test_a_share_has_its_part_of_the_work_and_has_spent_none():
    whole = Budget(0, 2, None)
    whole.spent = 2
    half = whole.share(0.5, work=0.5)
    assert (whole.is_spent, half.work, half.progress()) == (True, 1, 0)
    half.spent = 0.25
    assert (half.progress(), half.progress(0.75), half.progress(3)) == (0.25, 0.75, 1)


def test_a_budget_is_spent_when_all_of_its_time_is_kept_back():
    assert not Budget(0, 1, 1000).share(1, keep_back=10).is_spent
    assert Budget(0, 1, 1000).share(1, keep_back=2000).is_spent
