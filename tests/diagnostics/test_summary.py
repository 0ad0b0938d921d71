import re
from html.parser import HTMLParser

import numpy as np
import pytest
from shared import container, dataset, quiet

from sp_thin import SpThinWarning, compact, describe, summary


def test_the_description_says_what_the_record_holds(rng, tmp_path):
    drawn = dataset(x=rng.normal(size=(4, 500, 3)), y=rng.normal(size=(4, 500)))
    with quiet():
        small = compact(
            container(posterior=drawn, sample_stats=drawn),
            100,
            var_names="x",
            method="support",
            random_seed=0,
        )
    text, stored = str(describe(small)), small["compaction"]
    assert 9 <= len(text.splitlines()) <= 13
    assert "Warned    Variables left out: 'y'" in text
    assert "100 points for 2,000 draws in 4 chains" in text
    assert f"support points: {stored.attrs['reason']}" in text
    assert f"worst {summary(small)['sd'].min():#.2g} ({summary(small)['sd'].idxmin()})" in text
    assert f"at worst {stored['r_hat'].max():.3f}" in text
    assert "Left out  sample_stats, the variables y" in text
    said = re.search(
        r"100 points are worth about ([\d,]+) independent draws, where thinning gives (\d+)", text
    )
    figures = [float(figure.replace(",", "")) for figure in said.groups()]
    np.testing.assert_allclose(figures, stored["worth"].loc["unseen"][:2], rtol=0.05)
    small.to_netcdf(tmp_path / "small.nc")
    assert str(describe(tmp_path / "small.nc")) == text


def test_it_leads_with_the_worth_and_rounds_and_caps_without_changing_the_record(rng):
    small = compact({"x": rng.normal(size=(4, 500))}, 100, random_seed=rng)
    record = small["compaction"]
    record["ratio"].values[:] = [7816.93, 99.7, 1, 12.51, 0.8749]
    record["unseen_ratio"].values[:] = [1.333, 0.996, 9.96, 101, 2]
    record["worth"].values[1] = [3149, 104.9, 4000]
    lines = str(describe(small)).splitlines()
    assert re.match(r"Worth .* about 3,100 independent draws, where thinning gives 100$", lines[0])
    assert lines[5].endswith(
        "quantiles 1.3, probabilities 1.0, smooth 10, joint over 100, narrow 2.0"
    )
    typical = [re.search("typical ([^,]*)", line)[1] for line in lines[6:10]]
    assert typical == ["over 100", "100", "13", "0.87"]
    assert summary(small).loc["x", "mean"] == 7816.93


def test_names_stay_text_in_html_and_in_a_terminal(rng):
    name = "<img src=x onerror=alert(1)>\x1b[2J&amp;"
    description = describe(compact({name: rng.normal(size=(2, 200))}, 20))
    parser, tags, words = HTMLParser(), set(), []
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), words.append
    parser.feed(description._repr_html_())
    assert tags == {"table", "tr", "th", "td"}
    assert "<img src=x onerror=alert(1)>\\x1b[2J&amp;" in "".join(words)
    assert "\x1b" not in str(description)


def test_a_result_without_diagnostics_is_described_as_such(rng):
    small = compact({"x": rng.normal(size=(1, 200))}, 1, diagnostics=False)
    assert "1 point for 200 draws in 1 chain" in str(describe(small))
    assert "not measured" in str(describe(small))


@pytest.mark.parametrize("method", ["support", "draws"])
def test_the_figures_of_a_sliced_result_are_said_to_be_for_the_whole(rng, method):
    small = compact({"x": rng.normal(size=(4, 500, 2))}, 200, method=method)
    part = small.isel(draw=slice(10))
    assert "Changed" not in str(describe(small))
    text = str(describe(part))
    assert "for the 200 points that compact returned, not for the 10 held here" in text
    assert "the 200 points were worth" in text
    with pytest.warns(SpThinWarning, match="for the 200 points.*not for the 10"):
        summary(part)


def test_a_result_that_cannot_beat_thinning_equals_it_and_says_so(rng):
    draws = {"x": rng.normal(size=(1, 300, 4000)) * rng.lognormal(0, 0.05, (1, 300, 1))}
    small = compact(draws, 20, method="draws", independent=True, random_seed=rng)
    assert "No gain" in str(describe(small))
    assert np.mean(small["compaction"]["ratio"].values ** -2.0) ** -0.5 > 0.95
    assert "No gain" not in str(describe(compact({"x": draws["x"][..., :3]}, 20, random_seed=rng)))


def test_a_worst_ratio_is_shown_only_if_it_is_no_loss_or_beyond_chance(rng):
    x = rng.normal(size=(2, 500, 2))
    small = compact(
        {"x": x, "y_rep": rng.poisson(np.exp(rng.normal(1, 1.5, 1500)), (2, 500, 1500))}, 50
    )
    ratios = summary(small)
    assert 0.05 < ratios.min(axis=None) < 0.4
    lines = [line for line in str(describe(small)).splitlines() if "typical" in line]
    assert sum("worst" in line for line in lines) <= 1  # each has a chance of 1%
    small["compaction"]["ratio"].loc["x[1]", "sd"] = 0.05
    assert "worst 0.050 (x[1])" in str(describe(small))
