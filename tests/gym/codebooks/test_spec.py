from pathlib import Path

import pytest

from mmw_gym.codebooks.spec import CodebookSpec, parse_spec


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" Horn ", CodebookSpec("")),
        ("ULA: 16", CodebookSpec("", shape=(1, 16))),
        ("upa:4x8:element=3gpp", CodebookSpec(":element=3gpp", shape=(4, 8))),
        ("horn.csv", CodebookSpec("", path=Path("horn.csv"))),
        ("C:/a=b/s:unit=db: column=G", CodebookSpec(":unit=db: column=G", path=Path("C:/a=b/s"))),
    ],
)
def test_a_spec_is_the_horn_an_array_or_a_file(text, expected):
    assert parse_spec(text) == expected
