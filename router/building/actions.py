"""Actions in the table. One that is set aside hears nothing."""

from router.events.listeners import Listener
from router.exchange.context import Context
from shared.resources import Action


class Actions:
    def __init__(self, context: Context) -> None:
        self._listeners = context.listeners

    def compile(self, key: str, action: Action, revision: int) -> Listener:
        return Listener(action)

    def stand_in(self, key: str, json: bytes) -> None:
        return None

    def put(self, key: str, listener: Listener | None) -> None:
        self._listeners.put(key, listener)
