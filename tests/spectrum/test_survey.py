import numpy as np

# Table 4-1 of the TASC report: the field, then the error from 600, 450, 200 and 160 km.
PUBLISHED_NT = [
    [221.4, 218.4, 216.1, 193.3, 176.1],
    [75.9, 66.8, 58.6, 6.1, 2.4],
    [45.5, 28.0, 13.8, 0.6, 0.3],
    [32.2, 8.3, 2.2, 0.2, 0.1],
]


def test_the_table_of_the_report_is_that_of_instrument_noise(shell):
    def errors_nt(*words):
        shell.steps("spectrum", "survey", *words)
        return shell.table("survey", "errors")["error_nt"].to_numpy().reshape(4, 4)

    published, quiet = np.array(PUBLISHED_NT), errors_nt("--external-nt2-hz", 0)

    field_nt = shell.table("survey", "errors")["field_nt"][::4]
    np.testing.assert_allclose(field_nt, published[:, 0], rtol=0.02)
    np.testing.assert_allclose(quiet, published[:, 1:], rtol=0.05, atol=0.04)
    assert (errors_nt() > quiet).all()
