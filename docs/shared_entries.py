"""Lets one entry of a docstring describe several arguments, as in `ue, beam: The link.`"""

import re
from typing import Any

import griffe


class SharedEntries(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:  # after a plain space, the parser would expect a type
            obj.docstring.value = re.sub(
                r"(?m)^ {4}\w+(, \w+)+:",
                lambda names: names[0].replace(", ", ",\N{NO-BREAK SPACE}"),
                obj.docstring.value,
            )
