"""The generated cases: valid, busy, and within their options."""

from itertools import islice
from random import Random

import pytest
from hypothesis import find, given, settings

import emu
from emu.cases.scope import Scope
from emu.cases.usage import features_of, sizes_of
from emu.hil import Case, shrink
from emu.hil.conformance.plan import generated
from emu.hil.strategies import cases, networks
from tests.hil.support import FEATURES


def drawn(strategy, count=40):
    found = []

    @settings(max_examples=count)
    @given(strategy)
    def collect(case):
        found.append(case)

    collect()
    return found


def spikes(case):
    return emu.run(case.network, inputs=case.stimulus).spike_count


@pytest.mark.parametrize("enable", [(), "all"])
@pytest.mark.parametrize("chip", FEATURES)
def test_cases_run_and_most_of_them_spike(chip, enable):
    counts = [spikes(case) for case in drawn(cases(chip, enable=enable))]
    assert sum(map(bool, counts)) > 0.6 * len(counts)


@pytest.mark.parametrize("chip", FEATURES)
def test_the_default_features_are_all_used_and_no_others(chip):
    used = set().union(*map(features_of, islice(generated(Scope(chip=chip), 0), 150)))
    assert used == {name for name, feature in FEATURES[chip].items() if feature.default}


@pytest.mark.parametrize("chip", FEATURES)
def test_all_enables_every_feature(chip):
    used = set().union(*map(features_of, drawn(cases(chip, enable="all"), 150)))
    assert used == set(FEATURES[chip])


@pytest.mark.parametrize("chip", FEATURES)
def test_a_disabled_feature_is_never_sent(chip):
    for seed, name in enumerate(FEATURES[chip]):
        others = [other for other in Scope(chip=chip).features if other != name]
        scope = Scope(chip=chip, disable=name, require=others[seed % 2 :: 2])
        assert [c for c in islice(generated(scope, seed), 8) if name in features_of(c)] == []


@pytest.mark.parametrize("chip", FEATURES)
def test_limits_hold(chip):
    limits = {"neurons": 3, "groups": 1, "inputs": 2, "axons": 4, "delay": 2, "ticks": 9}
    options = {f"max_{size}": limit for size, limit in limits.items()}
    sizes = [sizes_of(case) for case in drawn(cases(chip, enable="all", **options))]
    largest = {size: max(each[size] for each in sizes) for size in limits}
    assert largest == limits | ({} if chip == "truenorth" else {"axons": 1})


@pytest.mark.parametrize("profile", ["loihi1", "lava"])
def test_a_profile_and_a_required_feature(profile):
    found = drawn(networks("loihi", profile=profile, require="learning"), 15)
    assert {(network.profile, bool(network._plastic)) for network in found} == {(profile, True)}


def test_a_seed_gives_the_same_cases_and_another_seed_others():
    a, b, c = (list(islice(generated(Scope(chip="risp"), seed), 5)) for seed in (3, 3, 4))
    assert a == b != c


def test_shrink_goes_on_where_hypothesis_stops():
    found = find(cases("risp", require="recurrence"), lambda case: spikes(case) >= 3)
    small = shrink(found, lambda case: spikes(case) >= 3, seconds=600)
    assert (small.neurons, spikes(small)) == (1, 3)
    assert small.ticks <= 4
    assert Case(**{key: getattr(small, key) for key in ("content", "ticks", "inputs")}) == small


@pytest.mark.parametrize("chip", FEATURES)
def test_shrinking_takes_any_case_along_any_path(chip):
    random = Random(0)
    for case in islice(generated(Scope(chip=chip, enable="all", max_ticks=8), 0), 8, 20, 2):
        failing = []

        def erratic(candidate, failing=failing):
            failing += [candidate] * (len(failing) < 40 and random.random() < 0.3)
            return candidate in failing[-1:]

        assert shrink(case, erratic, seconds=600) == failing[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"enable": "randomnes"}, "loihi has no feature 'randomnes'; did you mean 'randomness'?"),
        ({"enable": "bias", "disable": "bias"}, "the feature bias cannot be both on and off"),
        ({"max_neurons": 0}, "max_neurons must be in 1..65536, not 0"),
        ({"profile": "loihi2"}, "loihi has no profile 'loihi2'; loihi has loihi1 and lava"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(emu.EmuError) as error:
        cases("loihi", **options)
    assert str(error.value) == message
