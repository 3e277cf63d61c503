from engine.study.comparison import compare, conclusion


def test_a_conclusion_names_only_what_differs_by_more_than_chance():
    def runs(waits, gaps):
        return {
            seed: {"wait": wait, "gaps": gap}
            for seed, (wait, gap) in enumerate(zip(waits, gaps, strict=True))
        }

    figures = {
        "Baseline": runs([5, 6, 7], [1, 2, 3]),
        "One more linac": runs([3, 4.1, 4.9], [2, 1, 3]),
        "Luck": runs([6, 5, 7], [3, 2, 1]),
    }
    measures = compare(figures, {"wait": "Mean wait (days)", "gaps": "Gap days"})
    assert conclusion("One more linac", measures) == (
        "One more linac: mean wait (days) falls by 2.00, to 4.00. Nothing else clearly changes."
    )
    assert conclusion("Luck", measures).startswith("Luck: nothing differs")
