"""A Griffe extension, for what mkdocstrings would misread in our classes and docstrings."""

import re

import griffe

CHOICES = re.compile(r" : \{(.*)\}")
BARE_RETURN = re.compile(r"\n\nReturns\n-+\n(.+)(?=\n\n|\Z)")
FIRST_SECTION = re.compile(r"(?=\n\n.+\n-{4,}\n)|\Z")


class AsUsersSeeIt(griffe.Extension):
    """Mend each object as it is read."""

    def on_class_members(self, *, cls, **context):
        """A method marked `@output` is an attribute."""
        for name, member in list(cls.members.items()):
            marks = [each.callable_path for each in getattr(member, "decorators", ())]
            if any(mark.endswith(".output") for mark in marks):
                attribute = griffe.Attribute(name, lineno=member.lineno, docstring=member.docstring)
                cls.set_member(name, attribute)

    def on_instance(self, *, obj, **context):
        """Choices keep their quotes, and a returned type with no description becomes a sentence."""
        if obj.docstring:
            text = CHOICES.sub(r" : one of \1", obj.docstring.value)
            if returned := BARE_RETURN.search(text):
                text = text.replace(returned[0], "")
                text = FIRST_SECTION.sub(f"\n\nReturns: `{returned[1]}`.", text, count=1)
            obj.docstring.value = text
