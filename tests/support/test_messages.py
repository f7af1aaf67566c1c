import pickle
from dataclasses import replace

import pytest

import rarlab as rl
from rarlab.support.messages import Message, Refusal, give, renamed, with_controls
from tests.monitored import log_of


def refusal(call, *arguments, **keywords):
    with pytest.raises(Refusal) as caught:
        call(*arguments, **keywords)
    return caught.value


def test_a_refusal_has_its_setting_and_value():
    assert refusal(rl.Thompson, floor=0.7).settings == {"floor": (0.7,)}
    error = refusal(rl.read_trial, b"arm,y\nA,1\nB,-99\nB,-98")
    assert error.settings["missing"][0] == [-99, -98]
    again = pickle.loads(pickle.dumps(error))
    assert (str(again), again.settings) == (str(error), error.settings)


def test_only_a_setting_is_spelled_anew_and_never_the_users_text():
    message = "The cell 'id=7' repeats: " + Message(give("id", False)) + "."
    assert message == "The cell 'id=7' repeats: give id=False."
    shown = with_controls(message, {"id": "Patient"}, {("id", "False"): "None"})
    assert shown == "The cell 'id=7' repeats: set “Patient” to “None”."
    assert renamed(message, order="x").settings == {"id": (False,)}


def test_another_protocol_is_refused_with_the_settings_that_differ():
    trial = rl.Trial(rl.Thompson(), 12, looks=2, stopping=rl.Posterior())
    log = log_of("azazaz", "101100")
    other = replace(trial, design=rl.Thompson(floor=0.1), better="lower")
    error = refusal(rl.next_allocation, log, other, record=rl.take_look(log, trial))
    assert error.settings == {"trial.design.floor": (0, 0.1), "trial.better": ("higher", "lower")}
