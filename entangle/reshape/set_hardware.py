"""Store the description of an array's hardware."""

from entangle.errors import BadArgument
from entangle.format.hardware import Description, member_key
from entangle.layouts import pools
from entangle.state.home import Home
from entangle.text import some
from entangle.writing import operations
from entangle.writing.session import writing


def set_hardware(home: Home, description: Description) -> None:
    """Replace the description. An empty one removes it. No data moves, but new segments follow it."""
    with writing(home, operations.HARDWARE) as session:
        state = session.state
        keys = {member.name: member_key(member.id) for member in state.head.members}
        named = {*description.drives, *(drive for domain in description.domains for drive in domain.drives)}
        if unknown := sorted(named - keys.keys()):
            raise BadArgument(f"{home.shown} has no drive {some(unknown)}; it has {some(list(keys), 20)}")
        state.catalog.set_hardware(None if description == Description() else description.renamed(keys))
        state.forget_domains()
        if not any(member.segment_bytes for member in state.head.members):
            session.update(members=pools.regrouped(state.head, state.domains))
        session.commit()
