import pytest

from queuebounds import InputError, examples


@pytest.mark.parametrize("name", ["a", ["a"], {"ordinary": 1}, 3])
def test_anything_but_a_bundled_name_is_refused(name):
    with pytest.raises(InputError, match="unknown example"):
        examples(name)
