import pytest

from harness.support import rtserver
from tests.slow import leads_to_slow_name


class Runner:
    def version(self):
        return rtserver("--version")


def through_a_class():
    return lambda: Runner()


def only_itself(depth):
    return depth and only_itself(depth - 1)


@pytest.mark.parametrize(("function", "slow"), [(through_a_class, True), (only_itself, False)])
def test_a_subprocess_is_found_through_inner_functions_classes_and_helpers(function, slow):
    assert leads_to_slow_name(function) is slow


def test_a_test_that_is_given_the_real_data_is_marked(request, data):
    assert request.node.get_closest_marker("slow")
