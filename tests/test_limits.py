def test_a_map_is_refused_past_the_limit_and_past_the_memory_allowed(shell):
    model = ["simulate", "model", "wmmhr", "--region", "0/90/0/90", "--spacing-deg"]
    huge, large, small = shell.capped([*model, 1e-4], [*model, 0.02], [*model, 5])

    assert [status for status, _ in (huge, large, small)] == [2, 2, 0]
    assert "--spacing-deg: step 'model': the map would have 810,001,800,001 nodes" in huge[1]
    assert "the limit is 30,000,000. Raise spacing_deg" in huge[1]
    assert "20,259,001 nodes, and need about 4.1 GB; this process may use 2 GB" in large[1]
