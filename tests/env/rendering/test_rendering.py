import copy
import pickle

import gymnasium as gym
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backend_bases import CloseEvent, FigureManagerBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from moviepy import VideoFileClip

from cloudnet_env import EpisodeError, InputError, Network, Scenario, parallel_env
from cloudnet_env.dispatch import dispatch_scenario

matplotlib.use("agg")
ACTION = [6.0, 0.0, 2.0, 4.0, 5.0, 1.0]


def after_one_slot(
    mode, prices=(3, -7), arrivals=(10, 20), action=ACTION, names=("a", "b"), then=1
):
    network = Network([[9, 0], [9, 9]], np.ones((2, 2)), [9, 9], names, ("x", "y"))
    scenario = Scenario.from_arrays(network, [prices, [then] * 2], [arrivals, [then] * 2], 1.0)
    env = gym.make("CloudNet-v0", scenario=scenario, render_mode=mode)
    env.reset(seed=0)
    env.step(action)
    return env


def test_text_shows_flows_queues_and_prices():
    lines = after_one_slot("ansi").render().splitlines()
    assert lines[0] == "custom, slot 1 of 2: cost 90, backlog 24"
    assert [line.split() for line in lines[2:] if line.strip("-")] == [
        ["a", "6", "-", "10", "4"],
        ["b", "2", "4", "20", "14"],
        ["queue", "3", "3"],
        ["served", "5", "1"],
        ["price", "3", "-7"],
    ]


def test_a_picture_shows_each_thing_in_its_place_and_nothing_of_the_future():
    frame = after_one_slot("rgb_array").render()
    assert frame.shape == (544, 960, 3) and frame.dtype == np.uint8

    def changed_columns(**change):
        below_title = (after_one_slot("rgb_array", **change).render() != frame)[50:]
        return np.flatnonzero(below_title.any((0, 2)))

    assert changed_columns(then=99).size == 0
    assert changed_columns(prices=(4, -7)).min() >= 760
    assert changed_columns(arrivals=(11, 20)).max() < 300
    assert 436 in changed_columns(action=[6, 0, 4, 2, 5, 1])


@pytest.mark.filterwarnings("error")
def test_names_stay_text():
    names = ("\x1b[31m\n", r"$\nope$ 東京")
    text = after_one_slot("ansi", names=names).render()
    assert "\x1b" not in text and r"\x1b[31m\n" in text and names[1] in text
    assert after_one_slot("rgb_array", names=names).render().std() > 0


def test_a_large_network_is_cut_and_says_so():
    sizes = {"mapping_nodes": 60, "data_centers": 40, "horizon": 2, "track_regret": False}
    envs = [gym.make("CloudNet-v0", render_mode=mode, **sizes) for mode in ("ansi", "rgb_array")]
    for env in envs:
        env.reset(seed=0)
    assert "30 of 60 nodes and 12 of 40 centers" in envs[0].render()
    assert envs[1].render().shape == (544, 960, 3)


def test_every_form_gives_the_same_frame(small):
    arguments = {"render_mode": "ansi", **small}
    single, learning = (gym.make(name, **arguments) for name in ("CloudNet-v0", "CloudNetRL-v0"))
    vector, team = gym.make_vec("CloudNet-v0", 2, **arguments), parallel_env(**arguments)
    for env, seed in ((single, 1), (learning, 1), (vector, 0), (team, 1)):
        env.reset(seed=seed)
        if env is team:
            team.step({agent: team.action_space(agent).high for agent in team.agents})
        else:
            env.step(env.action_space.high)
    assert single.render() == learning.render() == vector.render()[1] == team.render()
    assert vector.render()[0] != single.render()


def test_a_copy_draws_the_same_picture():
    env = after_one_slot("rgb_array")
    frame = env.render()
    for other in (env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        assert (other.render() == frame).all() and not np.shares_memory(other.render(), frame)


@pytest.mark.parametrize("env_id", ["CloudNet-v0", "CloudNetRL-v0"])
def test_record_video_writes_the_frames(env_id, tmp_path, small):
    base = gym.make(env_id, render_mode="rgb_array", **small | {"horizon": 3})
    env = gym.wrappers.RecordVideo(base, str(tmp_path / "videos"))
    env.reset(seed=0)
    for _ in range(3):
        env.step(env.action_space.high)
    last = base.render()
    env.close()
    with VideoFileClip(next(tmp_path.glob("videos/*.mp4"))) as clip:
        frames = list(clip.iter_frames())
    assert len(frames) == 4 and abs(frames[-1] - last.astype(float)).mean() < 2


def test_human_prints_where_there_is_no_display(capsys):
    assert after_one_slot("human").render() is None
    assert capsys.readouterr().out.count(after_one_slot("ansi").render()) == 2
    assert not plt.get_fignums()


def test_human_shows_each_frame_in_one_window_until_it_is_closed(monkeypatch, capsys):
    waits = []
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "headless")
    monkeypatch.setattr(FigureCanvasAgg, "start_event_loop", lambda self, s: waits.append(s))
    monkeypatch.setattr(FigureManagerBase, "show", lambda self: None)
    env = after_one_slot("human")
    (figure,) = map(plt.figure, plt.get_fignums())
    assert (figure.axes[0].images[0].get_array() == after_one_slot("rgb_array").render()).all()
    figure.canvas.callbacks.process("close_event", CloseEvent("close_event", figure.canvas))
    env.step(ACTION)
    env.close()
    assert waits == [1 / 8] * 2 and not plt.get_fignums() and not capsys.readouterr().out


def test_what_cannot_be_rendered_says_why(convex):
    with pytest.raises(EpisodeError, match="reset"):
        gym.make("CloudNet-v0", render_mode="ansi").unwrapped.render()
    with pytest.warns(UserWarning, match="render_mode"):
        assert after_one_slot(None).render() is None
    env = gym.make("CloudNet-v0", scenario=convex, render_mode="ansi")
    env.reset(seed=0)
    with pytest.raises(InputError, match="not a cloud network"):
        env.render()


def test_the_dispatch_model_shows_its_capacities_and_its_late_work():
    scenario = dispatch_scenario([[-4, 9]], [[5, 2]], [3, np.inf], [0, 1], center_names=["a", "b"])
    frames = {}
    for mode in ("ansi", "rgb_array"):
        env = gym.make("CloudNet-v0", scenario=scenario, render_mode=mode)
        env.reset()
        opening = env.render()
        env.step([5, 0, 0, 2])
        frames[mode] = env.render()
    lines = [" ".join(line.split()) for line in frames["ansi"].splitlines()]
    assert lines[0] == "dispatch, slot 1 of 1: cost 6, backlog 2, late 2"
    assert {"node 1 3 - 5 2", "capacity 3 unlimited", "served 3 2", "price -4 9"} <= set(lines)
    # The bars of the work served are not shrunk to nothing beside an unlimited capacity.
    served = (frames["rgb_array"][:, 674:750] == [0xA6, 0xD4, 0xF2]).all(-1)
    assert served.sum() > 400 and not (opening[:, 674:750] == [0xA6, 0xD4, 0xF2]).all(-1).any()
