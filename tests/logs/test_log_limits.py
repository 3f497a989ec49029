"""An oversized input is refused, with its limit, before anything large is built."""

import pytest
from log_samples import one_person

import rogue_bayes as rb


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a b"', " 'a' "])
def test_a_toml_key_of_many_parts_is_refused(part, line, encoding, tmp_path):
    path = tmp_path / "deep.toml"
    path.write_text(line.format(".".join([part] * 1000)), encoding)
    with pytest.raises(rb.InputError, match="limit of 50"):
        rb.load_model(path)
    with pytest.raises(rb.InputError, match="limit of 50"):
        rb.read_log(one_person(outcome=[1, 2]), adapter=path)


def test_a_large_file_is_not_parsed_as_toml(tmp_path):
    (tmp_path / "large.toml").write_text("#" * 1_000_001)
    with pytest.raises(rb.InputError, match="limit is 1,000,000"):
        rb.load_model(tmp_path / "large.toml")
