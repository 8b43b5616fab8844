import numpy as np

from rtserver.simulator.scenario import Scenario
from tests.driving import AT_REST, DRIVING, ROVERS, by_base, drive, fixed_errors


async def test_drives_of_30_km_on_net_are_nearly_as_good_as_rest(tmp_path):
    """Three together: in half an hour, two places can differ by half through their weather alone."""
    errors, found = {name: [] for name in ROVERS}, {}
    for seed in (1, 2, 3):
        scenario = Scenario(stations=7, duration=2600, interval=5, systems="GE", bands=2, moving=1, seed=seed)
        for name, (log, stream, truth) in (await drive(scenario, joins=600)).items():
            assert len(by_base(stream)) <= 1 + (name == DRIVING)
            errors[name] += list(fixed_errors(log, stream, truth, tmp_path))
    for name in ROVERS:
        east, north, up = np.mean(np.square(errors[name]), axis=0)
        found[name] = np.sqrt([east + north, up])
        print(name, len(errors[name]), "of 1200 epochs fixed; horizontal and vertical RMS", found[name])
        assert len(errors[name]) > 1000
    assert (found[DRIVING] < 4 / 3 * found[AT_REST]).all()
