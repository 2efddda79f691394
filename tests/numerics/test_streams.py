import numpy as np
import pytest
from scipy import stats

from sbi_ray.numerics.streams import open_streams, pair_up, stream_key, uniforms
from tests.support.experiments import streams


def draw(states, count):
    return np.array([uniforms(states) for _ in range(count)], float)


def xoshiro128_plus_plus(s):
    def rotate(x, k):
        return (x << k | x >> 32 - k) % 2**32

    while True:
        yield (rotate((s[0] + s[3]) % 2**32, 7) + s[0]) % 2**32
        t = (s[1] << 9) % 2**32
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= t
        s[3] = rotate(s[3], 11)


def test_each_lane_against_a_scalar_generator():
    states = streams(32, "lanes")
    generators = [xoshiro128_plus_plus(state) for state in states.T.tolist()]
    expected = [[((next(g) >> 9) + 0.5) / 2**23 for g in generators] for _ in range(50)]
    assert draw(states, 50).tolist() == expected


def test_a_stream_depends_only_on_its_key_and_number():
    shard = open_streams(np.array([stream_key("other"), stream_key("one")]), np.array([0, 96]))
    assert (shard[:, 32:] == streams(128, "one")[:, 96:]).all()


def test_partners_draw_opposite_numbers_and_other_groups_are_left_alone():
    paired = streams(64, "pairs")
    pair_up(paired, np.array([False, True]))
    found, plain = draw(paired, 50), draw(streams(64, "pairs"), 50)
    assert (found[:, :48] == plain[:, :48]).all()
    assert (found[:, 48:] == 1 - found[:, 32:48]).all()


def test_no_two_lanes_shards_or_keys_are_correlated():
    keys = [(1, "a", "x"), (2, "a", "x"), (1, "b", "x"), (1, "a", "y"), (1, "ax")]
    states = np.hstack([streams(128, *key) for key in keys])
    z = np.corrcoef(draw(states, 4000).T)[np.triu_indices(640, 1)] * np.sqrt(4000)
    assert np.abs(z).max() < stats.norm.isf(1e-4 / 2 / len(z))
    assert z.std() == pytest.approx(1, abs=4 / np.sqrt(2 * len(z)))


@pytest.mark.parametrize("lag", [1, 32, 4096])
def test_first_draws_of_neighbouring_trajectories_are_jointly_uniform(lag):
    first, second = draw(streams(2**19, "first draws"), 2).reshape(2, -1, 2, lag)
    for x, y in ((first[:, 0], first[:, 1]), (first[:, 0], second[:, 1]), (first, second)):
        cells = np.bincount((np.floor(x * 32) * 32 + np.floor(y * 32)).astype(int).ravel())
        assert stats.chisquare(cells).pvalue > 1e-4
