"""The reference is made from the docstrings, so they must describe every parameter."""

from tests.contract.parameters import public_calls, undescribed


def test_every_parameter_is_described():
    calls = public_calls()
    assert len(calls) > 200
    assert not {call.__qualname__: names for call in calls if (names := undescribed(call))}


def test_a_bare_name_is_no_description():
    def call(first, second, third):
        """Do something.

        Parameters
        ----------
        first : int
        second : int
            Described.
        """

    assert undescribed(call) == ["first", "third"]
